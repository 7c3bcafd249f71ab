package blossom

import (
	"encoding/hex"
	"mime"

	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// descriptor describes one blob to a client (BUD-02).
type descriptor struct {
	URL      string `json:"url"`
	SHA256   string `json:"sha256"`
	Size     int64  `json:"size"`
	Type     string `json:"type"`
	Uploaded int64  `json:"uploaded"`
}

func (h *Handler) describe(sum resource.Hash, file podfs.Info) descriptor {
	hash := hex.EncodeToString(sum[:])
	return descriptor{h.URL.String() + "/" + hash + extension(file.MediaType), hash, file.Size, file.MediaType, file.Modified.Unix()}
}

// extensions are those by which Nostr clients decide to embed a URL. Package mime
// lacks some on a bare system, and offers rare ones first on others.
var extensions = map[string]string{
	"image/jpeg": ".jpg", "image/png": ".png", "image/gif": ".gif", "image/webp": ".webp", "image/avif": ".avif",
	"image/heic": ".heic", "image/svg+xml": ".svg",
	"video/mp4": ".mp4", "video/webm": ".webm", "video/quicktime": ".mov", "video/mp2t": ".ts", "application/vnd.apple.mpegurl": ".m3u8",
	"audio/mpeg": ".mp3", "audio/mp4": ".m4a", "audio/aac": ".aac", "audio/ogg": ".ogg", "audio/wav": ".wav", "audio/flac": ".flac",
	"text/plain": ".txt", "text/html": ".html", "application/octet-stream": ".bin",
}

func extension(mediaType string) string {
	essence, _, _ := mime.ParseMediaType(mediaType) // The pod has checked it.
	if usual, ok := extensions[essence]; ok {
		return usual
	}
	if known, _ := mime.ExtensionsByType(essence); len(known) > 0 {
		return known[0]
	}
	return ".bin"
}
