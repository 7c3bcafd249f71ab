package signed

import (
	"slices"
	"strconv"

	"github.com/nbd-wtf/go-nostr"
)

// JSON encodes an event compactly. The id comes first, so that encoded events
// sort by id.
func JSON(e *nostr.Event) []byte { return AppendJSON(nil, e) }

// AppendJSON appends what JSON returns.
func AppendJSON(out []byte, e *nostr.Event) []byte {
	size := 360 + len(e.Content) + len(e.Content)/16
	for _, tag := range e.Tags {
		size += 3
		for _, item := range tag {
			size += len(item) + 3
		}
	}
	out = AppendString(append(slices.Grow(out, size), `{"id":`...), e.ID)
	out = AppendString(append(out, `,"pubkey":`...), e.PubKey)
	out = strconv.AppendInt(append(out, `,"created_at":`...), int64(e.CreatedAt), 10)
	out = strconv.AppendInt(append(out, `,"kind":`...), int64(e.Kind), 10)
	out = appendTags(append(out, `,"tags":`...), e.Tags)
	out = AppendString(append(out, `,"content":`...), e.Content)
	out = AppendString(append(out, `,"sig":`...), e.Sig)
	return append(out, '}')
}

func appendTags(out []byte, tags nostr.Tags) []byte {
	out = append(out, '[')
	for i, tag := range tags {
		if i > 0 {
			out = append(out, ',')
		}
		out = append(out, '[')
		for j, item := range tag {
			if j > 0 {
				out = append(out, ',')
			}
			out = AppendString(out, item)
		}
		out = append(out, ']')
	}
	return append(out, ']')
}

var shortEscapes = [...]byte{'"': '"', '\\': '\\', '\b': 'b', '\f': 'f', '\n': 'n', '\r': 'r', '\t': 't'}

// AppendString appends text as a JSON string, escaping only what JSON requires.
func AppendString(out []byte, text string) []byte {
	const digits = "0123456789abcdef"
	out = append(out, '"')
	for {
		n := plainPrefix(text)
		out = append(out, text[:n]...)
		if n == len(text) {
			return append(out, '"')
		}
		if c := text[n]; shortEscapes[c] != 0 {
			out = append(out, '\\', shortEscapes[c])
		} else {
			out = append(out, '\\', 'u', '0', '0', digits[c>>4], digits[c&15])
		}
		text = text[n+1:]
	}
}

// plainPrefix counts the leading bytes that a JSON string holds unescaped.
func plainPrefix(text string) int {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	n := 0
	// Test eight bytes at a time. A subtraction sets a byte's high bit if that byte is a
	// control character, a quote or a backslash.
	for ; n+8 <= len(text); n += 8 {
		t := text[n : n+8]
		w := uint64(t[0]) | uint64(t[1])<<8 | uint64(t[2])<<16 | uint64(t[3])<<24 |
			uint64(t[4])<<32 | uint64(t[5])<<40 | uint64(t[6])<<48 | uint64(t[7])<<56
		if ((w-ones*' ')|((w^ones*'"')-ones)|((w^ones*'\\')-ones))&^w&highs != 0 {
			break
		}
	}
	for n < len(text) && text[n] >= ' ' && text[n] != '"' && text[n] != '\\' {
		n++
	}
	return n
}
