package web

import (
	"encoding/base64"

	"github.com/skip2/go-qrcode"
)

// QR returns a picture of text as a data URL.
func QR(text string) (string, error) {
	const pixelsPerModule = -5
	png, err := qrcode.Encode(text, qrcode.Low, pixelsPerModule)
	return "data:image/png;base64," + base64.StdEncoding.EncodeToString(png), err
}
