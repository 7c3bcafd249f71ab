package bridge

import (
	"context"
	"errors"
)

func (a *Authenticator) verifyBearer(ctx context.Context, token string) (Agent, error) {
	if a.options.Tokens == nil {
		return Agent{}, errors.New("this server issues no Bearer tokens")
	}
	owner, err := a.options.Tokens.Owner(ctx, token)
	if err != nil {
		return Agent{}, serverFault{err}
	}
	if owner == "" {
		return Agent{}, errors.New("the Bearer token is unknown or has expired; sign in again")
	}
	return Agent{ids: []string{string(owner)}, issuer: a.options.URL + "/"}, nil
}
