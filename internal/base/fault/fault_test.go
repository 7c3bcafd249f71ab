package fault_test

import (
	"errors"
	"fmt"
	"io"
	"testing"

	"github.com/nostrpod/nostrpod/internal/base/fault"
)

func TestASettingMovesOutOfTheDetail(t *testing.T) {
	cause := fmt.Errorf("no profile: %w", fault.FromSetting("--max-fetch", io.ErrShortBuffer))
	refusal := fault.New(fault.Unavailable, "busy", "Not now: %v.", cause)
	if refusal.Detail != "Not now: no profile: short buffer." || refusal.Setting != "--max-fetch" {
		t.Errorf("the refusal is %+v", *refusal)
	}
	if refusal.Error() != "Not now: no profile: short buffer. (--max-fetch)" || !errors.Is(cause, io.ErrShortBuffer) {
		t.Errorf("an operator reads %q, caused by %q", refusal, cause)
	}
}

func TestRefusalsMatchByCode(t *testing.T) {
	sentinel := fault.New(fault.NotFound, "not-found", "Nothing is here.")
	reworded := fmt.Errorf("open: %w", fault.New(fault.NotFound, "not-found", "No such file."))
	if !errors.Is(reworded, sentinel) || errors.Is(fault.New(fault.NotFound, "no-such-pod", "Nothing is here."), sentinel) {
		t.Error("the code alone should decide")
	}
}

func TestOnlyALastingRefusalIsFinal(t *testing.T) {
	for err, want := range map[error]bool{
		fault.New(fault.Conflict, "a", ""):    true,
		fault.New(fault.Unavailable, "b", ""): false,
		fault.New(fault.RateLimited, "c", ""): false,
		io.ErrUnexpectedEOF:                   false,
	} {
		if fault.IsFinal(err) != want {
			t.Errorf("IsFinal(%#v) is %t", err, !want)
		}
	}
}
