package readset_test

import (
	"context"
	"errors"
	"testing"

	"github.com/nostrpod/nostrpod/internal/base/readset"
)

func commit(ctx context.Context) (writes int, err error) {
	err = readset.Commit(ctx, func(ctx context.Context, reads *readset.Set) error {
		err := reads.Verify(ctx)
		if err == nil {
			writes++
		}
		return err
	})
	return writes, err
}

func changed(context.Context) (bool, error) { return false, nil }

func TestEveryRequiredProofMustPassUnlessItIsWaived(t *testing.T) {
	refused := errors.New("refused")
	ctx := readset.Require(t.Context(), func(context.Context) error { return refused })
	ctx = readset.Require(ctx, func(context.Context) error { return nil })
	if writes, err := commit(ctx); writes != 0 || !errors.Is(err, refused) {
		t.Errorf("%d writes, %v", writes, err)
	}
	if writes, err := commit(readset.Waive(ctx)); writes != 1 || err != nil {
		t.Errorf("waived: %d writes, %v", writes, err)
	}
}

func TestAWriteThatIsAlwaysOvertakenGivesUp(t *testing.T) {
	proofs := 0
	writes, err := commit(readset.Require(t.Context(), func(ctx context.Context) error {
		proofs++
		readset.Of(ctx).Add(changed)
		return nil
	}))
	if writes != 0 || proofs != readset.MaxAttempts || !errors.Is(err, readset.ErrContended) {
		t.Errorf("%d writes after %d proofs, %v", writes, proofs, err)
	}
}

func TestOnlyTheWayThatSucceedsCounts(t *testing.T) {
	for succeeds, want := range map[bool]int{true: 0, false: 1} {
		writes, _ := commit(readset.Require(t.Context(), func(ctx context.Context) error {
			readset.Try(ctx, func(ctx context.Context) bool { readset.Of(ctx).Add(changed); return succeeds })
			return nil
		}))
		if writes != want {
			t.Errorf("a way that succeeds: %t, %d writes", succeeds, writes)
		}
	}
}

func TestACheckThatFailsStopsTheWrite(t *testing.T) {
	broken := errors.New("the disk is broken")
	writes, err := commit(readset.Require(t.Context(), func(ctx context.Context) error {
		readset.Of(ctx).Add(func(context.Context) (bool, error) { return true, broken })
		return nil
	}))
	if writes != 0 || !errors.Is(err, broken) {
		t.Errorf("%d writes, %v", writes, err)
	}
}
