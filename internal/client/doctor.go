package client

import (
	"context"
	"encoding/json"
	"errors"
	"net/url"

	"github.com/nostrpod/nostrpod/internal/account/doctor"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
)

// Examine asks the server's doctor about an identity. If relay is not empty, the doctor
// also looks there for the kind 0.
func Examine(ctx context.Context, server origin.Origin, identity, relay string) (report *doctor.Report, err error) {
	body, _, err := Request{URL: server.String() + doctor.Path + "?" + url.Values{"q": {identity}, "relay": {relay}}.Encode()}.call(ctx)
	if err == nil && (json.Unmarshal(body, &report) != nil || report == nil || report.Status == "") {
		err = errors.New(server.String() + " did not answer as a nostrpod server does")
	}
	return report, err
}

// ExamineToken asks the server's doctor why it would refuse a credential.
func ExamineToken(ctx context.Context, server origin.Origin, credential doctor.Credential) (*doctor.Report, error) {
	report := new(doctor.Report)
	return report, postJSON(ctx, server.String()+doctor.Path, nil, credential, report)
}
