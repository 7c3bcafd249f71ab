package bytesize_test

import (
	"testing"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
)

func TestSize(t *testing.T) {
	for text, want := range map[string]string{" 1.5 gib ": "1536MiB", "2KB": "2000B", "0": "0B", "-1": "", "NaN": "", "1e30": "", "1 parsec": "", "": ""} {
		var size bytesize.Size
		if err := size.UnmarshalText([]byte(text)); (err != nil) != (want == "") || (err == nil && size.String() != want) {
			t.Errorf("%q: got %s, %v", text, size, err)
		}
	}
}
