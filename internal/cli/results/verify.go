package results

import (
	"fmt"
	"io"
	"time"

	"github.com/ioplan/ioplan/internal/cli/render"
	pb "github.com/ioplan/ioplan/proto/ioplan/v1"
)

// PrintVerify prints a replay for people.
func PrintVerify(w io.Writer, r *pb.VerifyResponse, serviceTime time.Duration) error {
	t := render.NewTable(w)
	if v := r.GetViolation(); v != nil {
		t.Row("Schedule", "invalid")
		t.Row("Fault", v.GetMessage())
		if v.FetchIndex != nil {
			t.Row("Where", fmt.Sprintf("row %d after the header", v.GetFetchIndex()+1))
		}
		return t.Flush()
	}
	t.Row("Schedule", "valid")
	t.Row("Stall time", timeText(r.GetStallTime(), serviceTime))
	t.Row("Elapsed time", timeText(r.GetElapsedTime(), serviceTime))
	t.Row("Fetches", r.GetFetchCount())
	if r.GetExtraSlots() > 0 {
		t.Row("Extra slots", r.GetExtraSlots())
	}
	return t.Flush()
}
