package adminpage

import (
	"context"
	"net/http"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account/members"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs"
)

func (h *Handler) setQuota(ctx context.Context, f form) (any, error) {
	var quota members.Quota
	if err := quota.UnmarshalText([]byte(f.Quota)); err != nil {
		return nil, problem.New(http.StatusBadRequest, "bad-quota", "The quota: %v.", err)
	}
	return nil, h.Members.SetQuota(ctx, podfs.Name(f.Name), quota)
}

func (h *Handler) deleteMember(ctx context.Context, f form) (any, error) {
	return nil, h.Members.Delete(ctx, podfs.Name(f.Name))
}

func (h *Handler) invite(ctx context.Context, _ form) (any, error) {
	code, id, err := h.Members.Invite(ctx)
	return map[string]string{"code": code, "id": id, "link": h.Site.URL.String() + "/idp/nostr-login#invite=" + code}, err
}

func (h *Handler) revokeInvite(ctx context.Context, f form) (any, error) {
	return nil, h.Members.RevokeInvite(ctx, f.Invite)
}

func (h *Handler) ban(ctx context.Context, f form) (any, error) {
	return nil, h.changeBan(ctx, f, func(key didresolver.Key) error { return h.Members.Ban(ctx, members.Ban{Key: key, Reason: f.Reason}) })
}

func (h *Handler) unban(ctx context.Context, f form) (any, error) {
	return nil, h.changeBan(ctx, f, func(key didresolver.Key) error { return h.Members.Unban(ctx, key) })
}

func (h *Handler) changeBan(ctx context.Context, f form, change func(didresolver.Key) error) error {
	key, err := didresolver.ParseKey(f.Key)
	if err != nil {
		return problem.New(http.StatusBadRequest, "bad-key", "The key cannot be read: %v.", err)
	}
	if err := change(key); err != nil {
		return err
	}
	return h.Relay.Reload(context.WithoutCancel(ctx))
}
