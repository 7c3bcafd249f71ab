package problem

import (
	"maps"
	"net/http"
)

// CopyHeader is for a response that tells of e in another form than Write's.
func (e *Error) CopyHeader(to http.Header) { maps.Copy(to, e.header) }
