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

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/archive"
	"github.com/nostrpod/nostrpod/internal/account/rebase"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/webid"
)

// formerProfile is where the original profile is kept, as plain text, if it held more than the
// RDF graph that was moved.
var formerProfile = resource.MustPath("/profile/former-card.txt")

// errPathTooLong replaces the pod's own refusal, which advises a shorter name. An import
// has no flag for this limit: it uses the one with which the server was last started.
var errPathTooLong = errors.New("its path is longer than this server allows; start the server with a larger --max-path, and import again")

// ImportOptions says how to import a pod.
type ImportOptions struct {
	// Name is the new pod's name. If it is empty, the pod keeps its old name.
	Name podfs.Name
	podfs.DraftOptions
	// KeepIssuer lets the old host go on signing the owner in.
	KeepIssuer bool
	// Keys are added to the profile, beside those that it has.
	Keys            []webid.Key
	Email, Password string
	// Progress, unless nil, is called with the number of bytes after each read of content.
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
	// card is the path of the profile in the source.
	card  resource.Path
	spool *spool
}

// Import creates an account with the source's pod and events. If it fails, no account or pod
// is left.
func (s *Service) Import(ctx context.Context, source archive.Source, options ImportOptions) (report *ImportReport, err error) {
	im, err := s.newImporter(source.Manifest(), options)
	if err != nil {
		return nil, err
	}
	if im.draft, err = s.Pods.Draft(ctx, im.Name, options.DraftOptions); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, im.draft.Close(ctx)) }()
	owner, err := s.Accounts.PrepareImport(ctx, im.Name, options.Email, options.Password)
	if err != nil {
		return nil, err
	}
	im.spool = &spool{Service: s, quota: im.draft.Usage().Quota, dryRun: options.DryRun}
	defer im.spool.close()

	totals, err := source.Read(im.spool.quota, archive.Visitor{
		Resource: func(r archive.Resource) error { return im.addResource(ctx, r) },
		Event:    func(json []byte) error { return cmp.Or(context.Cause(ctx), im.spool.add(json, im.draft.Owner())) },
		LeftOut:  func(name, why string) { im.notes.add("%.300q is left out: %s", name, why) },
	})
	if err == nil {
		err = cmp.Or(context.Cause(ctx), im.draft.Complete(ctx))
	}
	if err != nil {
		return nil, err
	}
	// Everything has been checked, so finish the import even if the operator interrupts it.
	ctx = context.WithoutCancel(ctx)
	var skipped int
	err = im.spool.store(ctx, &skipped, func(lastEvents func(context.Context) error) error {
		return im.draft.Publish(ctx, func(ctx context.Context) error {
			if err := s.Accounts.Store.Create(ctx, owner); err != nil {
				return err
			}
			if err := s.Accounts.Keyring.Enroll(ctx, im.Name, im.draft.Owner(), account.Imported); err != nil {
				return err
			}
			return lastEvents(ctx)
		})
	})
	if err != nil {
		return nil, err
	}
	im.report.Events, im.report.Usage = totals.Events, im.draft.Usage()
	im.addAdvice(totals, skipped)
	return im.report, nil
}

func (s *Service) newImporter(m archive.Manifest, options ImportOptions) (im *importer, err error) {
	if options.Name == "" {
		if options.Name, err = podfs.ParseName(m.Name); err != nil {
			return nil, fmt.Errorf("%w; give one with --name", err)
		}
	}
	if options.Progress == nil {
		options.Progress = func(int) {}
	}
	report := &ImportReport{Name: options.Name, From: m.Pod, Pod: s.Pods.URL(options.Name), WebID: s.Pods.WebID(options.Name), Notes: Notes{}}
	im = &importer{ImportOptions: options, report: report, manifest: m}
	im.relocation = relocation{Service: s, from: m.Pod, to: report.Pod, oldID: m.WebID, newID: report.WebID, notes: &report.Notes}
	if im.card, err = resource.ParsePath("/" + strings.TrimPrefix(m.WebID.Document(), m.Pod)); err != nil {
		return nil, err
	}
	im.mapping = rebase.Mapping{im.from: im.to, string(im.oldID): string(im.newID)}
	for _, suffix := range []string{"", ".acl", ".meta"} {
		im.mapping[im.oldID.Document()+suffix] = im.newID.Document() + suffix
	}
	if m.Server != "" {
		// Groups made from the member's own lists move with them. Other people's groups stay
		// on the old host.
		im.mapping[m.Server+groupsPath] = m.Server + groupsPath
		for _, key := range m.Keys {
			im.mapping[m.Server+groupsPath+key.Hex()+"/"] = s.URL.String() + groupsPath + key.Hex() + "/"
		}
	}
	return im, nil
}

func (im *importer) addResource(ctx context.Context, r archive.Resource) error {
	s := podfs.Stored{Path: r.Path, MediaType: r.MediaType, Modified: r.Modified, Size: r.Size, Body: progressReader{ctx, r.Body.Read, im.Progress}}
	if now := time.Now(); s.Modified.After(now) || s.Modified.Unix() <= 0 {
		s.Modified = now
	}
	if r.Path.Subject() == im.card {
		s.Path = resource.MustPath(podfs.ProfilePath.String() + strings.TrimPrefix(r.Path.String(), im.card.String()))
	}
	if podfs.IsWellKnown(s.Path) {
		im.notes.add("%s is left out: .well-known is the server's", im.oldURL(r.Path))
		return nil
	}
	if err := cmp.Or(context.Cause(ctx), im.draft.Fits(s.Path, s.Size)); fault.KindOf(err) == fault.PathTooLong {
		return errPathTooLong
	} else if err != nil {
		return err
	}
	var moved []byte
	var err error
	if s.Path == podfs.ProfilePath {
		moved, err = im.moveProfile(ctx, &s)
	} else {
		moved, err = im.rewriteDocument(ctx, r.Path, &s)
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
	// Another server's folder does not record which issuer was its host, so all of its issuers
	// are dropped.
	keep := func(issuer string) bool {
		return im.KeepIssuer || im.manifest.Server != "" && !sameHost(issuer, im.manifest.Server)
	}
	p, err := im.rewriteProfile(s.MediaType, body, keep, im.Keys)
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

// addAdvice adds the notes about the import as a whole. They do not count towards maxNotes, so
// notes about single files cannot crowd them out.
func (im *importer) addAdvice(totals archive.Totals, skipped int) {
	var advice Notes
	if totals.Changed {
		advice.add("the pod was written to while it was exported, so its files and rules may not be of one moment")
	}
	if skipped > 0 {
		advice.add("%d events were not stored, as this relay has them or a newer version, or they are deleted, expired or banned", skipped)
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
	if totals.Events > 0 && im.oldID != im.newID {
		advice.add("events are signed and keep their old links; `nostrpod link` puts the new WebID in the Nostr profile")
	}
	*im.notes = append(*im.notes, advice...)
}
