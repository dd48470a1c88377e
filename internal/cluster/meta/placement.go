package meta

import (
	"cmp"
	"slices"

	"github.com/settee/settee/actors"
	"github.com/settee/settee/internal/base/config"
	"github.com/settee/settee/internal/cluster/group"
	"github.com/settee/settee/internal/model/protocol"
)

// View is what a node sees of the cluster at present.
type View struct {
	// Nodes has those that are up.
	Nodes  map[string]Seen
	Groups map[GroupID]Led
}

// Seen is what a node says of itself.
type Seen struct {
	Address string
	Format  uint32
	// Full is set while its disk is, and then it is given nothing that another can take.
	Full bool
	// Empty has its members that wait for a group to begin or to take them.
	Empty map[GroupID]group.MemberID
}

// Led is a group as it was last heard of.
type Led struct {
	// Leader is empty while there is none.
	Leader  string
	Members group.Peers
}

func (v View) up(node string) bool {
	_, up := v.Nodes[node]
	return up
}

func (v View) roomy(node string) bool { return v.up(node) && !v.Nodes[node].Full }

// Copies returns how many nodes should hold a bucket, if there are that many.
func Copies(b *Bucket) int { return cmp.Or(int(b.Settings.Copies), config.DefaultCopies) }

// load counts for each node the copies that it should hold, and the buckets that it leads or is to.
type load struct{ holds, leads map[string]int }

func (s *State) load(v View) load {
	l := load{map[string]int{}, map[string]int{}}
	for _, b := range s.Buckets {
		l.leads[leaderToBe(b, v)]++
		for _, node := range b.Placement.Nodes {
			l.holds[node]++
		}
	}
	return l
}

func leaderToBe(b *Bucket, v View) string {
	return cmp.Or(b.Placement.Lead, v.Groups[GroupID(b.Id)].Leader)
}

// byFitness orders nodes with those that are up, have room and have least first.
func byFitness(v View, has map[string]int) func(a, b string) int {
	unfit := func(node string) int {
		if !v.up(node) {
			return 2
		} else if v.Nodes[node].Full {
			return 1
		}
		return 0
	}
	return func(a, b string) int { return cmp.Or(unfit(a)-unfit(b), has[a]-has[b], cmp.Compare(a, b)) }
}

// Tend takes the steps that need no operator: it places and founds new buckets, gives
// each group its number of copies, and lets go of nodes that have left. It moves
// nothing because a node is down.
func (s *State) Tend(v View) {
	for _, n := range s.Nodes {
		if seen, up := v.Nodes[n.Name]; up {
			n.Moved, n.Address, n.Format = n.Moved || seen.Address != n.Address, seen.Address, seen.Format
		}
	}
	s.fill(s.Placement, Voters(len(s.staying())), v, map[string]int{})
	l := s.load(v)
	for _, b := range s.Buckets {
		p, fresh := b.Placement, len(b.Placement.Nodes) == 0
		if s.fill(p, Copies(b), v, l.holds); fresh {
			p.Lead = slices.MinFunc(p.Nodes, byFitness(v, l.leads))
			p.Founders = group.Peers{{}}.Tables() // which stands for those to come
			l.leads[p.Lead]++
		}
		if Unfounded(p) {
			found(b, v)
		}
		if p.Lead == v.Groups[GroupID(b.Id)].Leader || !v.roomy(p.Lead) || !slices.Contains(p.Nodes, p.Lead) {
			p.Lead = ""
		}
	}
	for _, n := range slices.Clone(s.Nodes) {
		if n.Leaving && s.spare(n.Name, v) {
			s.dismiss(n)
		}
	}
}

// fill gives a group that many nodes, of those that stay.
func (s *State) fill(p *Placement, copies int, v View, holds map[string]int) {
	staying, fitness := s.staying(), byFitness(v, holds)
	p.Nodes = slices.DeleteFunc(p.Nodes, func(node string) bool { return !slices.Contains(staying, node) })
	for len(p.Nodes) > copies {
		node := slices.MaxFunc(p.Nodes, fitness)
		p.Nodes = without(p.Nodes, node)
		holds[node]--
	}
	for _, node := range slices.SortedFunc(slices.Values(staying), fitness) {
		if len(p.Nodes) < copies && !slices.Contains(p.Nodes, node) {
			p.Nodes = append(p.Nodes, node)
			holds[node]++
		}
	}
	slices.Sort(p.Nodes)
}

// Unfounded reports whether a bucket's group has yet to begin.
func Unfounded(p *Placement) bool {
	return len(p.Nodes) == 0 || (len(p.Founders) == 1 && p.Founders[0].Id == 0)
}

// found names a bucket's first members, once all of its nodes that are up have made
// one, and are a majority. It happens once, so there is never a second group.
func found(b *Bucket, v View) {
	var founders group.Peers
	for _, node := range b.Placement.Nodes {
		if id := v.Nodes[node].Empty[GroupID(b.Id)]; id != 0 {
			founders = append(founders, group.Peer{ID: id, Node: node, Voter: true})
		} else if v.up(node) {
			return
		}
	}
	if 2*len(founders) > len(b.Placement.Nodes) {
		b.Placement.Founders = founders.Tables()
	}
}

// spare reports whether no group needs a node any more.
func (s *State) spare(node string, v View) bool {
	needs := func(id GroupID) bool {
		led, known := v.Groups[id]
		return !known || slices.ContainsFunc(led.Members, func(p group.Peer) bool { return p.Node == node && (p.Voter || id != Group) })
	}
	return !needs(Group) && find(s.Buckets, func(b *Bucket) bool { return !Unfounded(b.Placement) && needs(GroupID(b.Id)) }) == nil
}

// Move has a node lead a bucket. If it has no copy, it gets another node's.
func (s *State) Move(bucket, node string, v View) error {
	b := s.Bucket(bucket)
	switch n, err := s.knownNode(node); {
	case b == nil:
		return actors.ErrNoBucket
	case err != nil:
		return err
	case n.Leaving || !v.up(node):
		return protocol.Invalidf("the node %q is down or leaving, so it cannot lead", node)
	case v.Nodes[node].Full:
		return protocol.Errorf(protocol.StatusDiskFull, "the node %q has less than min_free_disk left, so it cannot lead", node)
	case v.Groups[GroupID(b.Id)].Leader == "":
		return protocol.Errorf(protocol.StatusTryAgain, "the bucket %q has no leader to hand it over", bucket)
	}
	if p := b.Placement; !slices.Contains(p.Nodes, node) {
		replace(p, slices.MaxFunc(p.Nodes, byFitness(v, s.load(v).holds)), node)
	}
	b.Placement.Lead = node
	return nil
}

func replace(p *Placement, old, node string) {
	p.Nodes = slices.Sorted(slices.Values(append(without(p.Nodes, old), node)))
}

// Rebalance evens out the copies among the nodes that are up and have room, and then the leaders.
// Each step takes one from a node that has at least two more than another.
func (s *State) Rebalance(v View) {
	nodes, l := slices.DeleteFunc(s.staying(), func(node string) bool { return !v.roomy(node) }), s.load(v)
	led := slices.DeleteFunc(slices.Clone(s.Buckets), func(b *Bucket) bool { return v.Groups[GroupID(b.Id)].Leader == "" })
	// split returns those nodes, by whether they hold the bucket.
	split := func(b *Bucket) (in, out []string) {
		for _, node := range nodes {
			if slices.Contains(b.Placement.Nodes, node) {
				in = append(in, node)
			} else {
				out = append(out, node)
			}
		}
		return in, out
	}
	untilStill(led, func(b *Bucket) bool {
		in, out := split(b)
		if len(in) == 0 || len(out) == 0 {
			return false
		}
		from, to := slices.MaxFunc(in, byFitness(v, l.holds)), slices.MinFunc(out, byFitness(v, l.holds))
		moves := shift(l.holds, from, to, false)
		if moves {
			replace(b.Placement, from, to)
		}
		return moves
	})
	untilStill(led, func(b *Bucket) bool {
		in, _ := split(b)
		if len(in) == 0 {
			return false
		}
		from, to := leaderToBe(b, v), slices.MinFunc(in, byFitness(v, l.leads))
		moves := shift(l.leads, from, to, !slices.Contains(in, from))
		if moves {
			b.Placement.Lead = to
		}
		return moves
	})
	untilStill(led, func(b *Bucket) bool { return relieve(leaderToBe(b, v), led, nodes, l.leads, v) })
}

// relieve has a node lead one bucket less, if a chain of handovers ends at one that
// leads at least two fewer. That one may have no copy of any of its buckets.
func relieve(busy string, buckets []*Bucket, nodes []string, leads map[string]int, v View) bool {
	takes := map[string]*Bucket{busy: nil}
	for queue := []string{busy}; len(queue) > 0; queue = queue[1:] {
		for _, b := range buckets {
			for _, node := range b.Placement.Nodes {
				if _, reached := takes[node]; reached || leaderToBe(b, v) != queue[0] || !slices.Contains(nodes, node) {
					continue
				}
				if takes[node], queue = b, append(queue, node); !shift(leads, busy, node, false) {
					continue
				}
				for taken := b; taken != nil; taken = takes[node] {
					taken.Placement.Lead, node = node, leaderToBe(taken, v)
				}
				return true
			}
		}
	}
	return false
}

func untilStill(buckets []*Bucket, step func(*Bucket) bool) {
	for moved := true; moved; {
		moved = false
		for _, b := range buckets {
			moved = step(b) || moved
		}
	}
}

// shift moves one from a node's count to another's, if it must or if that evens them.
func shift(counts map[string]int, from, to string, must bool) bool {
	if !must && counts[from]-counts[to] < 2 {
		return false
	}
	counts[from]--
	counts[to]++
	return true
}
