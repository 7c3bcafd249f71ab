package identitypage

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/nostrpod/nostrpod/internal/account/doctor"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/httpx/gate"
)

// Pictures take at most (cachedPictures + picturesAtOnce) times --max-picture of memory.
const cachedPictures, picturesAtOnce = 16, 8

// rasterTypes are the formats that are served. Unlike SVG, they cannot hold a script.
var rasterTypes = []string{"image/png", "image/jpeg", "image/gif", "image/webp"}

// Pictures fetches profile pictures on a visitor's behalf, so that their browser contacts no
// other host.
type Pictures struct {
	pods     doctor.Pods
	fetcher  *fetch.Client
	maxBytes int64
	cache    *fetch.Cache[[]byte]
	loading  *gate.Limiter
}

// NewPictures takes the options of the server's own fetcher, with MaxBytes set to the size of
// the largest picture.
func NewPictures(pods doctor.Pods, options fetch.Options, cacheFor time.Duration) *Pictures {
	return &Pictures{
		pods: pods, fetcher: fetch.New(options), maxBytes: options.MaxBytes,
		cache:   fetch.NewCache[[]byte](cachedPictures, cacheFor),
		loading: &gate.Limiter{Max: picturesAtOnce, ErrFull: fetch.ErrBusy},
	}
}

func (p *Pictures) get(ctx context.Context, url string) ([]byte, error) {
	if p.pods.Hosts(url) {
		return p.load(func() (fetch.Document, error) { return p.pods.Public(ctx, url, p.maxBytes) })
	}
	return p.cache.Get(ctx, url, func(ctx context.Context) ([]byte, error) {
		return p.load(func() (fetch.Document, error) {
			return p.fetcher.Get(ctx, url, "image/webp, image/png, image/jpeg, image/gif")
		})
	})
}

// load calls get unless too many pictures are being loaded. It judges the format by the
// picture's bytes, and ignores the type that its host declares.
func (p *Pictures) load(get func() (fetch.Document, error)) ([]byte, error) {
	if err := p.loading.Acquire(netip.Addr{}); err != nil {
		return nil, err
	}
	defer p.loading.Release(netip.Addr{})
	doc, err := get()
	if err == nil && !slices.Contains(rasterTypes, http.DetectContentType(doc.Body)) {
		return nil, errors.New("not a raster picture")
	}
	return doc.Body, err
}

// picture serves the picture that an identity's profile names, never an arbitrary URL. If that
// cannot be loaded, it serves a generated pattern.
func (h *Handler) picture(w http.ResponseWriter, r *http.Request) error {
	subject, err := h.Doctor.Find(r.Context(), r.URL.Query().Get("of"))
	if err != nil {
		return err
	}
	url, err := h.pictureURL(r.Context(), subject)
	if err != nil {
		return err
	}
	mediaType, body := "image/svg+xml", pattern(subject.String())
	if url != "" {
		if picture, err := h.Pictures.get(r.Context(), url); err == nil {
			mediaType, body = http.DetectContentType(picture), picture
		}
	}
	w.Header().Set("Content-Type", mediaType)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Content-Security-Policy", "sandbox; default-src 'none'")
	w.Header().Set("Cache-Control", "private, max-age=60")
	_, _ = w.Write(body) // An error means that the client has gone.
	return nil
}

func (h *Handler) pictureURL(ctx context.Context, subject doctor.Subject) (string, error) {
	if subject.Key == nil {
		profile, _, err := h.Doctor.PublicProfile(ctx, subject.WebID)
		if profile == nil {
			return "", err
		}
		return profile.About().Picture, nil
	}
	document, err := h.Doctor.Resolver.Resolve(ctx, *subject.Key)
	if err != nil || document.Profile == nil || len(document.Profile.Picture) > 2048 {
		return "", err
	}
	return document.Profile.Picture, nil
}

// pattern draws a placeholder whose colours and shapes depend on seed.
func pattern(seed string) []byte {
	sum := sha256.Sum256([]byte(seed))
	hue := int(sum[0]) * 360 / 256
	svg := fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 64 64"><path d="M0 0h64v64H0z" fill="hsl(%d,62%%,48%%)"/>`, hue)
	for i, radius := range []int{30, 21, 12} {
		svg = fmt.Appendf(svg, `<circle cx="%d" cy="%d" r="%d" fill="hsl(%d,80%%,%d%%)" opacity=".8"/>`,
			12+sum[1+2*i]%40, 12+sum[2+2*i]%40, radius, hue+35*(i+1), 60+10*i)
	}
	return append(svg, "</svg>"...)
}
