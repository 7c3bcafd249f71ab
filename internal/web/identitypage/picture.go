package identitypage

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/nostrpod/nostrpod/internal/account/doctor"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
)

// These times --max-picture bound the memory that pictures take.
const cachedPictures, picturesAtOnce = 16, 8

// rasterTypes can hold no script.
var rasterTypes = []string{"image/png", "image/jpeg", "image/gif", "image/webp"}

// Pictures gets profile pictures, so that a visitor's browser talks to no host but this.
type Pictures struct {
	pods     doctor.Pods
	fetcher  *fetch.Client
	maxBytes int64
	cache    *fetch.Cache[[]byte]
	slots    chan struct{}
}

// NewPictures takes the options of the server's own fetcher, with the size of the largest picture.
func NewPictures(pods doctor.Pods, options fetch.Options, cacheFor time.Duration) *Pictures {
	return &Pictures{pods, fetch.New(options), options.MaxBytes, fetch.NewCache[[]byte](cachedPictures, cacheFor), make(chan struct{}, picturesAtOnce)}
}

func (p *Pictures) get(ctx context.Context, url string) ([]byte, error) {
	if p.pods.Hosts(url) {
		return p.withSlot(func() (fetch.Document, error) { return p.pods.Public(ctx, url, p.maxBytes) })
	}
	return p.cache.Get(ctx, url, func(ctx context.Context) ([]byte, error) {
		return p.withSlot(func() (fetch.Document, error) {
			return p.fetcher.Get(ctx, url, "image/webp, image/png, image/jpeg, image/gif")
		})
	})
}

// withSlot goes by a picture's bytes, whatever its host calls them.
func (p *Pictures) withSlot(get func() (fetch.Document, error)) ([]byte, error) {
	select {
	case p.slots <- struct{}{}:
		defer func() { <-p.slots }()
	default:
		return nil, fetch.ErrBusy
	}
	doc, err := get()
	if err == nil && !slices.Contains(rasterTypes, http.DetectContentType(doc.Body)) {
		return nil, errors.New("not a raster picture")
	}
	return doc.Body, err
}

// picture serves only what a profile names, and a pattern in place of any that cannot be had.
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
	_, _ = w.Write(body) // The client has gone.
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

// pattern gives each identity colours of its own.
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
