package web

import (
	"encoding/base64"

	"github.com/skip2/go-qrcode"
)

// QR returns a QR code for text, as the data URL of a PNG.
func QR(text string) (string, error) {
	const pixelsPerModule = -5 // A negative size asks for that many pixels per module.
	png, err := qrcode.Encode(text, qrcode.Low, pixelsPerModule)
	return "data:image/png;base64," + base64.StdEncoding.EncodeToString(png), err
}
