package transfer

import "net/http"

// Sandbox is the Content-Security-Policy for stored content on a shared origin.
// Without allow-same-origin, a stored page has no origin, and so can reach neither
// the cookies nor the storage of the sign-in pages.
const Sandbox = "sandbox allow-downloads allow-forms allow-modals allow-popups allow-scripts"

// Fields are response headers that can be built once and sent many times.
type Fields []field

type field struct {
	name   string
	values []string
}

// Add takes a name in canonical form.
func (f *Fields) Add(name, value string) { *f = append(*f, field{name, []string{value}}) }

// SetOn shares the values with h, which must not change them in place.
func (f Fields) SetOn(h http.Header) {
	for _, field := range f {
		h[field.name] = field.values
	}
}

// Size is about how many bytes of memory the fields take.
func (f Fields) Size() (bytes int) {
	for _, field := range f {
		bytes += 64 + len(field.values[0])
	}
	return bytes
}
