package podfs

import (
	"context"
	"errors"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/bodies"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/wac"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

// badPatch wraps an error in the patch itself, found before the modes that it needs are known.
type badPatch struct{ error }

// Update applies a patch, in one of PatchTypes, to the RDF at path. It creates a
// missing document. Inserting needs Append, matching needs Read, and deleting needs
// Read and Write.
func (fs *FS) Update(ctx context.Context, path resource.Path, patch Body, o WriteOptions) (Written, error) {
	if err := fs.pods.checkWritable(path); err != nil {
		return Written{}, err
	}
	v, err := fs.pods.tree.Read(ctx, fs.at(path))
	if err != nil {
		return Written{}, err
	}
	// Only the body shows which modes a patch needs. An agent without Append can only
	// match triples, so its body has a low size limit, and a bad patch is refused as a denial.
	limit, noAppend := fs.pods.rdfSizeLimit("The patch"), fs.require(ctx, v, wac.Append)
	if noAppend != nil {
		if err := fs.require(ctx, v, wac.Read); IsDenied(err) {
			return Written{}, noAppend
		} else if err != nil {
			return Written{}, err
		}
		limit.bytes = min(limit.bytes, InlineLimit)
	}
	done, err := fs.receivePatch(ctx, v, patch, limit, o)
	if bad, ok := errors.AsType[badPatch](err); ok {
		if err = bad.error; noAppend != nil {
			err = noAppend
		}
	}
	return done, err
}

func (fs *FS) receivePatch(ctx context.Context, v *tree.View, patch Body, limit sizeLimit, o WriteOptions) (done Written, err error) {
	mediaType, err := mediaTypeOf(patch)
	if err != nil {
		return done, badPatch{err}
	}
	format, ok := rdf.PatchFormatOf(mediaType)
	if !ok {
		return done, badPatch{ErrPatchType}
	}
	upload, err := fs.receive(ctx, patch, limit, fs.quotaClass(ctx, v))
	if err != nil {
		return done, badPatch{err}
	}
	defer upload.Close(ctx)
	err = fs.retryUpdate(ctx, v.Path, func(v *tree.View) error {
		done, err = fs.attemptPatch(ctx, v, upload, format, o)
		return err
	})
	return done, err
}

// retryUpdate runs a read-modify-write. Updates of one resource queue here only so
// that they do not keep overtaking each other. The transaction is what isolates
// them, from other processes too.
func (fs *FS) retryUpdate(ctx context.Context, path resource.Path, attempt func(*tree.View) error) error {
	return fs.pods.updates.Do(ctx, fs.at(path), func() error {
		return fs.retry(ctx, func() error {
			v, err := fs.pods.tree.Read(ctx, fs.at(path))
			if err != nil {
				return err
			}
			return attempt(v)
		})
	})
}

func modesOf(patch *rdf.Patch) (modes Modes) {
	if patch.Reads() {
		modes |= wac.Read
	}
	if patch.Deletes() {
		modes |= wac.Read | wac.Write
	}
	if patch.Inserts() || modes == 0 {
		modes |= wac.Append
	}
	return modes
}

func (fs *FS) attemptPatch(ctx context.Context, v *tree.View, upload *bodies.Upload, format rdf.PatchFormat, o WriteOptions) (Written, error) {
	ctx, release, err := fs.pods.reserveForWrite(ctx, v, upload.Size())
	if err != nil {
		return Written{}, err
	}
	defer release()
	text, err := upload.Bytes()
	if err != nil {
		return Written{}, err
	}
	base := fs.pods.baseOf(v.Place, o.Spelling)
	patch, err := fs.pods.rdf.offline.ParsePatch(text, format, base)
	if err != nil {
		return Written{}, badPatch{refuseRDF("The patch", err)}
	}
	if err := fs.require(ctx, v, modesOf(patch)); err != nil {
		return Written{}, err
	}
	// This is a second check so that the first refusal does not tell whether the document exists.
	if v.Resource == nil {
		if err := fs.require(ctx, v, wac.Append); err != nil {
			return Written{}, err
		}
	}
	if err := fs.requireToCreate(ctx, v); err != nil {
		return Written{}, err
	}
	done, err := fs.applyPatch(ctx, v, patch, o.Condition, base)
	done.URL = base
	return done, err
}

func (fs *FS) applyPatch(ctx context.Context, v *tree.View, patch *rdf.Patch, condition Condition, base string) (Written, error) {
	format, err := editFormat(v)
	if err != nil {
		return Written{}, err
	}
	scope, err := condition.check(v, tree.ScopeBody)
	if err != nil {
		return Written{}, err
	}
	g, err := fs.pods.editableGraph(ctx, v, base)
	if err != nil {
		return Written{}, fs.redact(ctx, v, err)
	}
	if v.Path.IsContainer() {
		err = fs.patchContainer(ctx, v, g, patch, base)
	} else if err = patch.Apply(g); err != nil {
		err = refuseRDF("The patch", err)
	}
	if err != nil {
		return Written{}, err
	}
	if v.Resource != nil && !patch.Inserts() && !patch.Deletes() {
		return Written{Info: infoOf(v.Resource)}, nil
	}
	content, err := fs.pods.editedContent(ctx, v, g, format, base)
	if err != nil {
		return Written{}, fs.redact(ctx, v, err)
	}
	defer content.Upload.Close(ctx)
	return fs.commit(ctx, v, content, scope, fs.quotaClass(ctx, v))
}

// redact hides a refusal that could quote the document from an agent who may not read it.
func (fs *FS) redact(ctx context.Context, v *tree.View, err error) error {
	refusal, ok := fault.As(err)
	if !ok || refusal.Kind == fault.TooLarge || fs.require(ctx, v, wac.Read) == nil {
		return err
	}
	const detail = "The stored document cannot be patched. Someone who may read it will be told why."
	// The code of a conflict would itself say something about the content.
	if refusal.Kind == fault.Conflict {
		return fault.New(fault.Conflict, "stored-rdf-unreadable", detail)
	}
	redacted := *refusal
	if redacted.Detail = detail; refusal.Kind == fault.Unavailable {
		redacted.Detail = "The stored document cannot be patched now. Try again shortly."
	}
	return &redacted
}
