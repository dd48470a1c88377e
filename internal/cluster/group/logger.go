package group

import (
	"fmt"

	"github.com/hashicorp/go-hclog"
)

// logger hands Raft's lines to hclog. What Raft calls information is detail to an
// operator, who is told of leaders and members in other words.
type logger struct {
	log   hclog.Logger
	fatal func(error)
}

func (l logger) Debug(...any)          {}
func (l logger) Debugf(string, ...any) {}
func (l logger) Info(args ...any)      { l.Infof("%s", fmt.Sprint(args...)) }
func (l logger) Warning(args ...any)   { l.Info(args...) }
func (l logger) Error(args ...any)     { l.log.Error(fmt.Sprint(args...)) }
func (l logger) Panic(args ...any)     { l.Fatal(args...) }

func (l logger) Warningf(format string, args ...any) { l.Infof(format, args...) }
func (l logger) Errorf(format string, args ...any)   { l.Error(fmt.Sprintf(format, args...)) }
func (l logger) Fatalf(format string, args ...any)   { l.Fatal(fmt.Sprintf(format, args...)) }
func (l logger) Panicf(format string, args ...any)   { l.Fatalf(format, args...) }

func (l logger) Infof(format string, args ...any) {
	if l.log.IsDebug() {
		l.log.Debug(fmt.Sprintf(format, args...))
	}
}

func (l logger) Fatal(args ...any) {
	l.fatal(fmt.Errorf("replication cannot go on: %s", fmt.Sprint(args...)))
	panic("group: Options.Fatal returned")
}
