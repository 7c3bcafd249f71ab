package client

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"

	"github.com/nostrpod/nostrpod/internal/account/moving"
)

// Export begins to download the account's archive.
func (o Owner) Export(ctx context.Context) (io.ReadCloser, error) {
	response, err := Request{URL: o.url("export"), Signer: o.Signer}.Send(ctx)
	if err != nil {
		return nil, err
	}
	if response.StatusCode != http.StatusOK {
		defer response.Body.Close()
		return nil, RefusalOf(response)
	}
	return response.Body, nil
}

// Count counts what Export would give.
func (o Owner) Count(ctx context.Context) (counts moving.Counts, err error) {
	body, _, err := Request{URL: o.url("export/survey"), Signer: o.Signer}.call(ctx)
	if err == nil && json.Unmarshal(body, &counts) != nil {
		err = errors.New(o.Server.String() + " did not answer as a nostrpod server does")
	}
	return counts, err
}
