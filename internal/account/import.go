package account

import (
	"cmp"
	"context"

	"github.com/nostrpod/nostrpod/internal/podfs"
)

// PrepareImport returns the account for a pod that the operator imports, ready for Store.Create.
// It has a password if email is given. It never has a key, because only a key's holder can
// link it to an account.
func (s *Service) PrepareImport(ctx context.Context, name podfs.Name, email, password string) (Account, error) {
	if email == "" {
		return Account{Name: name}, nil
	}
	account, err := accountWithPassword(ctx, email, password)
	if err != nil {
		return account, err
	}
	account.Name = name
	if other, err := s.Store.ByEmail(ctx, account.Email); other != nil || err != nil {
		return account, cmp.Or(err, error(errEmailTaken))
	}
	return account, nil
}
