package moving

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/account/archive"
	"github.com/nostrpod/nostrpod/internal/account/rebase"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/webid"
)

// formerProfile keeps, as plain text, a profile of which only the graph could move.
var formerProfile = resource.MustPath("/profile/former-card.txt")

// ImportOptions says how to import a pod.
type ImportOptions struct {
	// Name may be empty, for the one that the pod had.
	Name podfs.Name
	podfs.DraftOptions
	// KeepIssuer lets the old host go on signing the owner in.
	KeepIssuer bool
	// Keys are listed in the profile, besides its own.
	Keys            []webid.Key
	Email, Password string
	// Progress, unless nil, hears of the bytes of content that are read.
	Progress func(bytes int)
}

// ImportReport describes an import.
type ImportReport struct {
	Name  podfs.Name `json:"name"`
	From  string     `json:"from"`
	Pod   string     `json:"podUri"`
	WebID webid.ID   `json:"webId"`
	Counts
	// Rewritten counts the resources whose bytes have changed.
	Rewritten int `json:"rewritten"`
	podfs.Usage
	Notes Notes `json:"notes"`
}

type importer struct {
	relocation
	ImportOptions
	report   *ImportReport
	manifest archive.Manifest
	draft    *podfs.Draft
	// card is where the source has the profile.
	card  resource.Path
	spool *spool
}

// Import makes an account with the source's pod and events, or nothing.
func (s *Service) Import(ctx context.Context, source archive.Source, a ImportOptions) (report *ImportReport, err error) {
	im, err := s.newImporter(source.Manifest(), a)
	if err != nil {
		return nil, err
	}
	if im.draft, err = s.Pods.Draft(ctx, im.Name, a.DraftOptions); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, im.draft.Close(ctx)) }()
	account, err := s.Accounts.Prepare(ctx, im.Name, a.Email, a.Password)
	if err != nil {
		return nil, err
	}
	im.spool = &spool{Service: s, quota: im.draft.Usage().Quota, rehearse: a.DryRun}
	defer im.spool.close()

	totals, err := source.Read(im.spool.quota, archive.Visitor{
		Resource: func(r archive.Resource) error { return im.resource(ctx, r) },
		Event:    func(json []byte) error { return cmp.Or(context.Cause(ctx), im.spool.add(json, im.draft.Owner())) },
		LeftOut:  func(name, why string) { im.notes.add("%.300q is left out: %s", name, why) },
	})
	if err == nil {
		err = cmp.Or(context.Cause(ctx), im.draft.Complete(ctx))
	}
	if err != nil {
		return nil, err
	}
	// All is checked, and what is left to do is finished even if interrupted.
	ctx = context.WithoutCancel(ctx)
	var unwanted int
	err = im.spool.store(ctx, &unwanted, func(lastEvents func(context.Context) error) error {
		return im.draft.Publish(ctx, func(ctx context.Context) error {
			if err := s.Accounts.Store.Create(ctx, account); err != nil {
				return err
			}
			return lastEvents(ctx)
		})
	})
	if err != nil {
		return nil, err
	}
	im.report.Events, im.report.Usage = totals.Events, im.draft.Usage()
	im.advise(totals, unwanted)
	return im.report, nil
}

func (s *Service) newImporter(m archive.Manifest, a ImportOptions) (im *importer, err error) {
	if a.Name == "" {
		if a.Name, err = podfs.ParseName(m.Name); err != nil {
			return nil, fmt.Errorf("%w; give one with --name", err)
		}
	}
	if a.Progress == nil {
		a.Progress = func(int) {}
	}
	report := &ImportReport{Name: a.Name, From: m.Pod, Pod: s.Pods.URL(a.Name), WebID: s.Pods.WebID(a.Name), Notes: Notes{}}
	im = &importer{ImportOptions: a, report: report, manifest: m}
	im.relocation = relocation{Service: s, from: m.Pod, to: report.Pod, was: m.WebID, is: report.WebID, notes: &report.Notes}
	if im.card, err = resource.ParsePath("/" + strings.TrimPrefix(m.WebID.Document(), m.Pod)); err != nil {
		return nil, err
	}
	im.mapping = rebase.Mapping{im.from: im.to, string(im.was): string(im.is)}
	for _, suffix := range []string{"", ".acl", ".meta"} {
		im.mapping[im.was.Document()+suffix] = im.is.Document() + suffix
	}
	if m.Server != "" {
		// The member's lists come along. Other people's stay with the old host.
		im.mapping[m.Server+groupsPath] = m.Server + groupsPath
		for _, key := range m.Keys {
			im.mapping[m.Server+groupsPath+key.Hex()+"/"] = s.URL.String() + groupsPath + key.Hex() + "/"
		}
	}
	return im, nil
}

func (im *importer) resource(ctx context.Context, r archive.Resource) error {
	s := podfs.Stored{Path: r.Path, MediaType: r.MediaType, Modified: r.Modified, Size: r.Size, Body: watched{ctx, r.Body.Read, im.Progress}}
	if now := time.Now(); s.Modified.After(now) || s.Modified.Unix() <= 0 {
		s.Modified = now
	}
	if r.Path.Subject() == im.card {
		s.Path = resource.MustPath(profilePath.String() + strings.TrimPrefix(r.Path.String(), im.card.String()))
	}
	if podfs.IsWellKnown(s.Path) {
		im.notes.add("%s is left out: .well-known is the server's", im.oldURL(r.Path))
		return nil
	}
	if err := cmp.Or(context.Cause(ctx), im.draft.Fits(s.Path, s.Size)); err != nil {
		return err
	}
	var moved []byte
	var err error
	if s.Path == profilePath {
		moved, err = im.moveProfile(ctx, &s)
	} else {
		moved, err = im.document(ctx, r.Path, &s)
	}
	if err != nil {
		return err
	}
	if moved != nil {
		s.Body, s.Size = bytes.NewReader(moved), int64(len(moved))
		im.report.Rewritten++
	}
	im.noteIfHidden(s.Path)
	im.report.Resources++
	im.report.Bytes += s.Size
	return im.draft.Add(ctx, s)
}

func (r *relocation) noteIfHidden(path resource.Path) {
	if container, _ := path.Split(); container == resource.Root && !r.Pods.IsReachable(path) {
		r.notes.add("%s is kept, but one of the server's own routes hides it (--single-user)", r.oldURL(path))
	}
}

func (im *importer) moveProfile(ctx context.Context, s *podfs.Stored) ([]byte, error) {
	body, err := io.ReadAll(s.Body)
	if err != nil {
		return nil, err
	}
	// A folder does not tell which issuer was its host's.
	keep := func(issuer string) bool {
		return im.KeepIssuer || im.manifest.Server != "" && !sameHost(issuer, im.manifest.Server)
	}
	p, err := im.profile(s.MediaType, body, keep, im.Keys)
	if err != nil {
		return nil, err
	}
	s.MediaType, s.Body = p.mediaType, bytes.NewReader(body)
	for _, issuer := range p.dropped {
		im.notes.add("%.200q can no longer sign the owner in; --keep-issuer would let it", issuer)
	}
	if !p.lossy {
		return p.body, nil
	}
	im.notes.add("the profile had more than RDF in it; the original is kept as %s", formerProfile.String()[1:])
	return p.body, im.draft.Add(ctx, podfs.Stored{
		Path: formerProfile, MediaType: "text/plain", Modified: s.Modified, Size: int64(len(body)), Body: bytes.NewReader(body),
	})
}

func sameHost(a, b string) bool {
	first, err := url.Parse(a)
	second, err2 := url.Parse(b)
	return err != nil || err2 != nil || strings.EqualFold(first.Host, second.Host)
}

// advise is never cut short by the notes on single files.
func (im *importer) advise(totals archive.Totals, unwanted int) {
	var advice Notes
	if totals.Changed {
		advice.add("the pod was written to while it was exported, so its files and rules may not be of one moment")
	}
	if unwanted > 0 {
		advice.add("%d events were not stored, as this relay has them or a newer version, or they are deleted, expired or banned", unwanted)
	}
	for _, issuer := range im.draft.Owner().Issuers() {
		if issuer != im.Accounts.Issuer {
			advice.add("%.200q can still sign the owner in", issuer)
		}
	}
	switch {
	case len(im.draft.Owner().NostrKeys()) > 0:
		advice.add("to sign in with a key in the profile, its holder names the pod once: on the sign-in page, or with `nostrpod keys list --account %s`", im.Name)
	case im.Email == "":
		advice.add("the owner has no way to sign in yet; add a key with `nostrpod migrate add-keys %s NPUB`", im.Name)
	}
	if totals.Events > 0 && im.was != im.is {
		advice.add("events are signed and keep their old links; `nostrpod link` puts the new WebID in the Nostr profile")
	}
	*im.notes = append(*im.notes, advice...)
}
