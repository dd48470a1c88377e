//go:build interop

package memcached

import (
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/settee/settee/internal/test/testbed"
)

func startMemcached(t *testing.T) string {
	ports := filepath.Join(t.TempDir(), "ports")
	args := []string{"-l", "127.0.0.1", "-p", "-1", "-U", "0"} // -1 is any free port
	if os.Geteuid() == 0 {
		args = append(args, "-u", "root")
	}
	command := exec.CommandContext(t.Context(), "memcached", args...)
	command.Env = append(os.Environ(), "MEMCACHED_PORT_FILENAME="+ports)
	require.NoError(t, command.Start())
	t.Cleanup(func() { _ = command.Wait() }) // the context has killed it
	var port string
	testbed.Eventually(t, "memcached listens", func() bool {
		b, _ := os.ReadFile(ports) // it is renamed into place
		_, err := fmt.Sscanf(string(b), "TCP INET: %s", &port)
		return err == nil
	})
	return net.JoinHostPort("127.0.0.1", port)
}

// server is one of the two that get the same commands.
type server struct {
	*testbed.Lines
}

var (
	casOfGets = regexp.MustCompile(`(VALUE \S+ \d+ \d+) \d+\|`)
	casOfMeta = regexp.MustCompile(` c[1-9]\d*`)
	ttlOfMeta = regexp.MustCompile(` t\d+`)
	currentOf = regexp.MustCompile(`^HD c(\d+)\|$`)
)

// do returns the answers without what must differ: CAS values, and the last digits
// of times. In the commands, CAS stands for the key's current one on this server.
func (s server) do(key, commands string) string {
	if strings.Contains(commands, "CAS") {
		cas := "7"
		if m := currentOf.FindStringSubmatch(s.Do("mg " + key + " c|")); m != nil {
			cas = m[1]
		}
		commands = strings.ReplaceAll(commands, "CAS", cas)
	}
	answers := casOfMeta.ReplaceAllString(casOfGets.ReplaceAllString(s.Do(commands), "$1 CAS|"), " cCAS")
	return ttlOfMeta.ReplaceAllStringFunc(answers, func(ttl string) string {
		seconds, _ := strconv.Atoi(ttl[2:]) // the pattern has only digits
		return fmt.Sprintf(" t%dk", (seconds+500)/1000)
	})
}

// script makes random commands. It leaves out what the manual lists as different,
// and the flags that are newer than Debian's memcached.
type script struct{ *rand.Rand }

func (s script) one(choices ...string) string { return choices[s.IntN(len(choices))] }

// rarely returns a mistake now and then.
func (s script) rarely(right string, wrong ...string) string {
	if s.IntN(25) == 0 {
		return s.one(wrong...)
	}
	return right
}

func (s script) key() string {
	return s.rarely(s.one("a", "b", "é", strings.Repeat("k", 250)), strings.Repeat("k", 251))
}
func (s script) expiry() string { return s.rarely(s.one("0", "1000", "5000", "2592000"), "soon", "1x") }
func (s script) cas() string    { return s.rarely(s.one("CAS", "CAS", "0", "999999999999"), "x") }
func (s script) value() string {
	return s.one("", "x", "two words", "a|b", "END", strings.Repeat("v", 3000))
}

func (s script) noreply() string { return s.rarely(s.one("", "", " noreply"), " extra", " too many") }

func size(value string) int { return len(value) + strings.Count(value, "|") }

// flags returns some of the flags, in any order.
func (s script) flags(all ...string) string {
	all = append(all, "k", "q", "Oopaque", "Lpath")
	s.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	return strings.Join(all[:s.IntN(len(all))], " ") + s.rarely("", " !", " k k", " Tsoon", " Mxy", " Dx", " Fx")
}

func (s script) classic(key string) string {
	value := s.value()
	store := fmt.Sprintf("%s %s %s %d", key, s.rarely(s.one("0", "7", "4294967295"), "x"), s.rarely(s.expiry(), "-1", "2592001"), size(value))
	switch s.IntN(8) {
	case 0, 1:
		return s.one("set ", "add ", "replace ", "append ", "prepend ") + store + s.noreply() + "|" + value + s.rarely("|", "oops|")
	case 2:
		return "cas " + store + " " + s.cas() + s.noreply() + "|" + value + "|"
	case 3, 4:
		// memcached drops earlier answers, and touches the first keys, if a later key is too long.
		return s.one("get ", "gets  ", "gat "+s.expiry()+" ", "gats "+s.expiry()+" ") + key + s.one("", " b", " a b a ") + s.one("|", "\n")
	case 5:
		return "delete " + key + s.rarely("", " 0", " 5") + s.noreply() + "|"
	case 6:
		return "touch " + key + " " + s.rarely(s.expiry(), "-1") + s.noreply() + "|"
	}
	return s.one("", "mn", "get", "gat 0", "gat", "GET a", "set a", "incr a", "mg", "ms a", "ms a x", "md", "ma", "stats none", "verbosity", "verbosity 0", "verbosity x", "flush_all x") + "|"
}

func (s script) meta(key string) string {
	switch value := s.value(); s.IntN(4) {
	case 0, 1:
		return "mg " + key + " " + s.flags("c", "f", "s", "t", "v", "u", s.one("T", "N")+s.expiry()) + "|"
	case 2:
		return fmt.Sprintf("ms %s %d %s|%s|", key, size(value), s.flags("c", "F9", "T"+s.expiry(), "C"+s.cas(), "M"+s.one("E", "A", "P", "R", "S", "X")), value)
	}
	return "md " + key + " " + s.flags("C"+s.cas()) + "|"
}

// counter starts from a value of its own, since memcached pads one that has shrunk.
// It also forgets a T if the number grows longer, so none does.
func (s script) counter() string {
	value := s.one("100", "500", "18446744073709551615", "18446744073709551616", "x", "-1")
	start := s.one("delete n|", fmt.Sprintf("set n 3 %s %d|%s|", s.one("0", "3000"), len(value), value))
	delta := s.rarely(s.one("0", "1", "100", "18446744073709551615"), "-1", "x")
	if s.IntN(2) == 0 {
		return start + s.one("incr n ", "decr n ") + delta + s.noreply() + "|"
	}
	if delta == "18446744073709551615" {
		delta = "7"
	}
	return start + "ma n " + s.flags("c", "t", "v", "D"+delta, "J5", s.one("T", "N")+s.expiry(), "M"+s.one("I", "+", "D", "-", "X")) + "|mg n f t|"
}

func (s script) next() (key, commands string) {
	switch key = s.key(); s.IntN(40) {
	case 0:
		return key, "flush_all" + s.one("", " 0", " noreply") + "|"
	case 1, 2:
		key = base64.StdEncoding.EncodeToString([]byte(s.one("\x00 \r\n", "\xff")))
		return key, s.one("mg "+key+" b k v|", "ms "+key+" 1 k b|x|", "md "+key+" b k|", "mg *** b|")
	case 3:
		return key, "mg r v t R" + s.one("500", "2000") + "|" + s.one("", "set r 0 1000 1|x|")
	case 4, 5, 6, 7, 8, 9:
		return key, s.counter()
	}
	if s.IntN(2) == 0 {
		return key, s.classic(key)
	}
	return key, s.meta(key)
}

// SETTEE_SEEDS sets how many seeds run.
func TestSeededCommandsAgreeWithMemcached(t *testing.T) {
	seeds, err := strconv.Atoi(os.Getenv("SETTEE_SEEDS"))
	if err != nil {
		seeds = 4
	}
	ours, theirs := server{testbed.DialLines(t, testbed.Start(t).KV)}, server{testbed.DialLines(t, startMemcached(t))}
	for seed := range uint64(seeds) {
		s, history := script{rand.New(rand.NewPCG(seed, 0))}, []string{}
		for range 1500 {
			key, commands := s.next()
			want, got := theirs.do(key, commands), ours.do(key, commands)
			if history = append(history, fmt.Sprintf("%.400q", commands)); got != want {
				t.Fatalf("seed %d:\n%s\nmemcached: %.400q\nsettee:    %.400q", seed, strings.Join(history[max(0, len(history)-8):], "\n"), want, got)
			}
		}
	}
}
