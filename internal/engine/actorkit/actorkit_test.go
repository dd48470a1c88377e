package actorkit

import (
	"io"
	"sync"
	"testing"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/require"
)

// job is a question that runs on the actor.
type job struct {
	Reply[int]
	run func() int
}

// decider is a supervisor that passes on each failure and then decides.
type decider struct {
	failures chan Failure
	decide   func(actor.Supervisor, *actor.PID)
}

func (d *decider) HandleFailure(_ *actor.ActorSystem, s actor.Supervisor, child *actor.PID, _ *actor.RestartStatistics, reason, _ any) {
	d.failures <- reason.(Failure)
	d.decide(s, child)
}

type fixture struct {
	*Ref
	*decider
	system *actor.ActorSystem
}

// start spawns an actor that runs jobs, and gives any other message to other.
func start(dispatch Dispatch, decide func(actor.Supervisor, *actor.PID), other func(Message)) fixture {
	log := hclog.New(&hclog.LoggerOptions{Output: io.Discard})
	f := fixture{decider: &decider{make(chan Failure, 8), decide}, system: NewSystem(log)}
	f.Ref = Spawn(f.system.Root.Copy().WithGuardian(f.decider), Spec{Kind: "test", Dispatch: dispatch, Log: log, New: func(Address) actor.Actor {
		return actor.ReceiveFunc(func(ctx actor.Context) {
			if j, ok := ctx.Message().(*job); ok {
				j.Answer(j.run(), nil)
			} else if other != nil {
				other(ctx.Message())
			}
		})
	}})
	return f
}

func (f fixture) stop() {
	f.system.Root.Stop(f.PID())
	<-f.Stopped()
}

func resume(s actor.Supervisor, child *actor.PID)  { s.ResumeChildren(child) }
func restart(s actor.Supervisor, child *actor.PID) { s.RestartChildren(child) }
func stop(s actor.Supervisor, child *actor.PID)    { s.StopChildren(child) }

func eachDispatch(t *testing.T, test func(*testing.T, Dispatch)) {
	t.Run("background", func(t *testing.T) { test(t, Background) })
	t.Run("inline", func(t *testing.T) { test(t, Inline) })
}

func TestMessagesRunOneAtATimeInEachSendersOrder(t *testing.T) {
	eachDispatch(t, func(t *testing.T, dispatch Dispatch) {
		const senders, each = 8, 2000
		f := start(dispatch, resume, nil)
		defer f.stop()
		var total int
		var counts [senders]int
		var answers [senders][]int
		var wg sync.WaitGroup
		for sender := range senders {
			wg.Go(func() {
				var pending []Pending[int]
				for range each {
					pending = append(pending, Post(f, &job{run: func() int {
						total++
						counts[sender]++
						return counts[sender]
					}}))
				}
				answers[sender], _ = WaitAll(pending) // an error leaves a zero
			})
		}
		wg.Wait()
		require.Equal(t, senders*each, total)
		for _, got := range answers {
			for i, n := range got {
				require.Equal(t, i+1, n)
			}
		}
	})
}

func TestEveryQuestionIsAnsweredAfterAPanic(t *testing.T) {
	eachDispatch(t, func(t *testing.T, dispatch Dispatch) {
		for _, c := range []struct {
			decide func(actor.Supervisor, *actor.PID)
			value  int
			err    error
		}{{resume, 7, nil}, {restart, 7, nil}, {stop, 0, ErrStopped}} {
			f := start(dispatch, c.decide, nil)
			var queued Pending[int]
			_, err := Ask(f, &job{run: func() int {
				queued = Post(f, &job{run: func() int { return 7 }})
				panic("bug")
			}})
			require.ErrorIs(t, err, ErrPanicked)
			require.Equal(t, Failure{Kind: "test", Cause: "bug"}, <-f.failures)
			value, err := queued.Wait()
			require.Equal(t, c.err, err)
			require.Equal(t, c.value, value)

			f.stop()
			_, err = Ask(f, &job{})
			require.ErrorIs(t, err, ErrStopped)
		}
	})
}

func TestTornPanicIsMarked(t *testing.T) {
	f := start(Inline, stop, nil)
	f.Send(&job{run: func() int {
		defer MarkTorn()
		panic("bug")
	}})
	require.Equal(t, Failure{Kind: "test", Torn: true, Cause: "bug"}, <-f.failures)
}

func TestPanicInAStopOrARestartDoesNotHangIt(t *testing.T) {
	eachDispatch(t, func(t *testing.T, dispatch Dispatch) {
		f := start(dispatch, restart, func(m Message) {
			switch m.(type) {
			case *actor.Restarting, *actor.Stopping, *actor.Stopped:
				panic("bug")
			}
		})
		require.ErrorIs(t, Tell(f, &Fault{}), ErrPanicked)
		value, err := Ask(f, &job{run: func() int { return 7 }})
		require.NoError(t, err)
		require.Equal(t, 7, value)
		f.stop()
		require.Len(t, f.failures, 1)
	})
}

func TestInlineSendAllocatesNothing(t *testing.T) {
	f, j := start(Inline, resume, nil), &job{run: func() int { return 0 }}
	defer f.stop()
	require.Zero(t, testing.AllocsPerRun(1000, func() { f.Send(j) }))
}
