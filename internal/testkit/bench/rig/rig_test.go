package rig

import (
	"slices"
	"strings"
	"testing"
	"time"
)

func TestAlternateInterleavesRoundsAndReturnsMedians(t *testing.T) {
	var order []string
	server := func(name string, counts ...int) Round {
		return func(length time.Duration) (Result, error) {
			order = append(order, name)
			result := Result{Count: counts[0], Elapsed: length}
			counts = counts[1:]
			return result, nil
		}
	}
	got, err := (&Rig{Duration: 3 * time.Second}).Alternate(server("a", 900, 1, 7), server("b", 3, 9, 2))
	if want := []Result{{Count: 7, Elapsed: time.Second}, {Count: 3, Elapsed: time.Second}}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, want %v; error %v", got, want, err)
	}
	if rounds := strings.Join(order, ""); rounds != "ababab" {
		t.Errorf("the rounds were %s", rounds)
	}
}

func TestTablesAreMarkdown(t *testing.T) {
	table := &Table{Title: "Title"}
	table.Add("Work", "Per s", "CPU µs")
	table.Add("Ingest", Result{Count: 30_000, Elapsed: 2 * time.Second, CPU: 1500 * time.Millisecond}.Cells()...)
	var out strings.Builder
	const want = `### Title

| Work   |  Per s | CPU µs |
| ------ | -----: | -----: |
| Ingest | 15,000 |   50.0 |

`
	if err := (&Rig{Out: &out}).Print(table); err != nil || out.String() != want {
		t.Errorf("error %v, and printed:\n%s", err, out.String())
	}
}
