package signed

const notHex = 0xf0

var hexValue = func() (table [256]byte) {
	for c := range table {
		table[c] = notHex
	}
	for value, c := range "0123456789abcdef" {
		table[c] = byte(value)
	}
	return table
}()

// IsHex reports whether text is exactly that many lower-case hex digits.
func IsHex(text string, digits int) bool {
	var all byte
	for i := range len(text) {
		all |= hexValue[text[i]]
	}
	return all&notHex == 0 && len(text) == digits
}

// DecodeHex decodes text into out, and reports whether it was lower-case hex of
// exactly that length.
func DecodeHex(out []byte, text string) bool {
	if len(text) != 2*len(out) {
		return false
	}
	var all byte
	for i := range out {
		high, low := hexValue[text[2*i]], hexValue[text[2*i+1]]
		out[i], all = high<<4|low, all|high|low
	}
	return all&notHex == 0
}
