package dcp

import (
	"strconv"
	"time"

	"github.com/settee/settee/internal/model/protocol"
)

// controls are a producer's settings.
type controls struct {
	noops        bool
	noopInterval time.Duration
	// window is how many unacknowledged bytes stop the sending. Zero is no limit.
	window int64
	// turnBytes is how much the producer sends before it lets others run.
	turnBytes int
	// backfills is how many of its streams may read from disk at once.
	backfills int

	endOnClose, expiryOpcode, streamIDs, flatBuffers, compress, v7Statuses, extendedMarkers bool
	// toReplica is set once the consumer has asked for a [description].
	toReplica bool
}

const (
	defaultTurnBytes = 128 << 10
	// manyBackfills bounds a connection's views, and its memory at 1 MiB for each.
	manyBackfills = 8
)

func defaultControls() controls {
	return controls{noopInterval: 20 * time.Second, turnBytes: defaultTurnBytes, backfills: manyBackfills}
}

func (c *controls) set(key, value string, features protocol.Features) error {
	var permission bool // for what a producer may do, and this one never does
	flags := map[string]*bool{
		"enable_noop":                            &c.noops,
		"send_stream_end_on_client_close_stream": &c.endOnClose,
		"enable_expiry_opcode":                   &c.expiryOpcode,
		"enable_stream_id":                       &c.streamIDs,
		"flatbuffers_system_events":              &c.flatBuffers,
		"force_value_compression":                &c.compress,
		"v7_dcp_status_codes":                    &c.v7Statuses,
		"supports_cursor_dropping":               &permission,
	}
	switch key {
	case "force_value_compression":
		if value == "true" && !features.Has(protocol.FeatureSnappy) {
			return protocol.Invalidf("force_value_compression needs the snappy feature in HELLO")
		}
	case "enable_out_of_order_snapshots":
		return choose(key, value, &permission, map[string]bool{"true": true, "true_with_seqno_advanced": true, "false": false})
	case "change_streams":
		return protocol.Errorf(protocol.StatusNotSupported, "history is not retained: a stream has each key's newest version")
	case "set_priority":
		return choose(key, value, &c.turnBytes, map[string]int{"low": defaultTurnBytes / 8, "medium": defaultTurnBytes, "high": defaultTurnBytes * 4})
	case "backfill_order":
		return choose(key, value, &c.backfills, map[string]int{"sequential": 1, "round-robin": manyBackfills})
	case "max_marker_version":
		return choose(key, value, &c.extendedMarkers, map[string]bool{"2.2": true})
	case "connection_buffer_size":
		n, err := strconv.ParseUint(value, 10, 32)
		if err != nil {
			return protocol.Invalidf("connection_buffer_size is a number of bytes, not %q", value)
		}
		c.window = int64(n)
		return nil
	case "set_noop_interval":
		seconds, err := strconv.ParseFloat(value, 64)
		if err != nil || !(seconds >= 0.01 && seconds <= 24*60*60) {
			return protocol.Invalidf("set_noop_interval is from 0.01 to 86400 seconds, not %q", value)
		}
		c.noopInterval = time.Duration(seconds * float64(time.Second))
		return nil
	}
	if flag := flags[key]; flag != nil {
		return choose(key, value, flag, map[string]bool{"true": true, "false": false})
	}
	return protocol.Invalidf("the control %q is unknown", key)
}

func choose[T any](key, value string, setting *T, choices map[string]T) error {
	choice, ok := choices[value]
	if !ok {
		return protocol.Invalidf("the control %s cannot be %q", key, value)
	}
	*setting = choice
	return nil
}

// noStream returns the refusal of a message about a stream that does not exist.
func (c *controls) noStream(vbucket uint16) error {
	status := protocol.StatusNotFound
	if c.v7Statuses {
		status = protocol.StatusNoStream
	}
	return protocol.Errorf(status, "this connection has no such stream for vbucket %d", vbucket)
}
