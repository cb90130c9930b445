package bundledlp

import (
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/ioplan/ioplan/solver/prefetch"
	"github.com/ioplan/ioplan/solver/prefetch/internal/lp"
	"github.com/ioplan/ioplan/solver/prefetch/internal/round"
)

// LP is the linear program of a whole trace, for other LP solvers.
type LP struct{ model *model }

// Build returns the LP with every bundle. It does not need CLP, and of the options it uses only BundleSize.
func Build(ctx context.Context, p *prefetch.Problem, opts Options) (*LP, error) {
	z, err := opts.bundleSize(p.DiskCount())
	if err != nil {
		return nil, err
	}
	m, err := newModel(ctx, p, round.UsedDisks(p), modelChoice{z: z, slots: p.Slots(), everyBundle: true})
	if err != nil {
		return nil, err
	}
	return &LP{m}, nil
}

// WriteMPS writes the LP in free-format MPS. With requests counted from 1, the columns are
//
//	x_d0_3_7_d1_5_9   the bundle of disk 0's interval (3, 7) and disk 1's interval (5, 9)
//	evict_t           whether the block of request t has left the cache since its last use
//	free_t, ready_t   the slots free at request t, and the blocks that its disk has fetched ahead
//
// The rows room_t and due_t define free_t and ready_t, and busy_d0_t allows disk 0 one fetch during request t.
func (l *LP) WriteMPS(w io.Writer) error { return l.model.WriteMPS(w, l.model.names()) }

// names returns the names that [LP.WriteMPS] documents.
func (m *model) names() lp.Names {
	n := m.requests()
	return lp.Names{
		Row: func(buf []byte, i int) []byte {
			if i < 2*n {
				return fmt.Appendf(buf, "%s_%d", [...]string{"room", "due"}[i/n], i%n+1)
			}
			return fmt.Appendf(buf, "busy_d%d_%d", m.disks.Numbers[i/n-2], i%n+1)
		},
		Column: func(buf []byte, j int) []byte {
			if balance := j - m.bundles - len(m.evicts); balance >= 0 {
				return fmt.Appendf(buf, "%s_%d", [...]string{"free", "ready"}[balance%2], balance/2+1)
			}
			if j >= m.bundles {
				return fmt.Appendf(buf, "evict_%d", m.evicts[j-m.bundles]+1)
			}
			after, _ := slices.BinarySearchFunc(m.shapes, j+1, func(s shape, column int) int { return s.firstColumn - column })
			s := m.shapes[after-1]
			offset := j - s.firstColumn
			buf = append(buf, 'x')
			for _, i := range s.bundle {
				buf = fmt.Appendf(buf, "_d%d_%d_%d", m.disks.Numbers[i.disk], offset+i.start, offset+i.end)
			}
			return buf
		},
	}
}
