package status

import (
	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"
)

// Histogram counts durations. The difference of two gives the quantiles of the
// time between them.
type Histogram struct {
	// Counts[i] is the number of durations up to Bounds[i], and Total that of all.
	Bounds []float64 `json:"bounds_seconds"`
	Counts []uint64  `json:"counts"`
	Total  uint64    `json:"total"`
}

func histogramOf(source prometheus.Histogram) Histogram {
	var m dto.Metric
	_ = source.Write(&m) // a histogram's never fails
	h := Histogram{Total: m.GetHistogram().GetSampleCount()}
	for _, b := range m.GetHistogram().GetBucket() {
		h.Bounds, h.Counts = append(h.Bounds, b.GetUpperBound()), append(h.Counts, b.GetCumulativeCount())
	}
	return h
}
