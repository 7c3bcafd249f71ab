package packed

import (
	"slices"
	"testing"
)

func FuzzRecord(f *testing.F) {
	f.Add(int64(-1), "", "a\x00\xff")
	f.Add(int64(1)<<62, "\x7f\xff\xff", "é")
	f.Fuzz(func(t *testing.T, n int64, a, b string) {
		record := Record{}.Int(n).Text(a).List([]string{b, a}).Bool(n > 0)
		r := Read(record)
		if r.Int() != n || r.Text() != a || !slices.Equal(r.List(), []string{b, a}) || r.Bool() != (n > 0) || r.Err() != nil {
			t.Fatalf("%q was not read back", record)
		}
		for size := range min(len(record), 100) {
			r := Read(record[:size])
			if _, _, _, _ = r.Int(), r.Text(), r.List(), r.Bool(); r.Err() == nil {
				t.Fatalf("%d bytes of %q passed for all of it", size, record)
			}
		}
		if texts := Read([]byte(a)).List(); len(texts) > len(a) {
			t.Fatalf("%q holds %d strings", a, len(texts))
		}
	})
}
