package postgres

import (
	"encoding/hex"
	"strconv"
	"strings"
	"unicode/utf8"
)

// PostgreSQL's text can hold neither a zero byte nor invalid UTF-8. Each such byte, and
// escapeByte itself, is stored as escapeByte and two hex digits.
const escapeByte = "\x01"

func escape(text string) string {
	if utf8.ValidString(text) && strings.IndexByte(text, 0) < 0 && !strings.Contains(text, escapeByte) {
		return text
	}
	escaped := make([]byte, 0, len(text)+8)
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		if r <= rune(escapeByte[0]) || r == utf8.RuneError && size == 1 {
			escaped = hex.AppendEncode(append(escaped, escapeByte...), []byte{text[0]})
		} else {
			escaped = append(escaped, text[:size]...)
		}
		text = text[size:]
	}
	return string(escaped)
}

func unescape(stored string) string {
	var text []byte
	for {
		before, after, marked := strings.Cut(stored, escapeByte)
		if !marked && text == nil {
			return stored
		}
		if text = append(text, before...); !marked {
			return string(text)
		}
		if b, err := hex.DecodeString(after[:min(2, len(after))]); err == nil && len(b) == 1 {
			text, stored = append(text, b...), after[2:]
		} else { // escape did not write this, so it is kept as it is.
			text, stored = append(text, escapeByte...), after
		}
	}
}

// numberPlaceholders turns ? and ?N into $N, counting as SQLite does.
func numberPlaceholders(query string) string {
	out := make([]byte, 0, len(query)+16)
	quoted, highest := false, 0
	for i := 0; i < len(query); i++ {
		if quoted = quoted != (query[i] == '\''); quoted || query[i] != '?' {
			out = append(out, query[i])
			continue
		}
		n := 0
		for ; i+1 < len(query) && '0' <= query[i+1] && query[i+1] <= '9'; i++ {
			n = 10*n + int(query[i+1]-'0')
		}
		if n == 0 {
			n = highest + 1
		}
		highest = max(highest, n)
		out = strconv.AppendInt(append(out, '$'), int64(n), 10)
	}
	return string(out)
}
