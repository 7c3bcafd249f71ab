package fault

import (
	"errors"
	"fmt"
	"strings"
)

// settingError is a plain error that a setting has caused.
type settingError struct {
	cause error
	flag  string
}

func (e *settingError) Error() string { return Sentence(e.cause.Error(), e.flag) }
func (e *settingError) Unwrap() error { return e.cause }

// FromSetting marks a plain error as caused by a flag, such as "--max-fetch". Its
// text then ends with the flag, and a refusal that quotes it takes the flag over.
func FromSetting(flag string, cause error) error { return &settingError{cause, flag} }

// Sentence joins a message and the setting behind it, for an operator to read.
func Sentence(message, setting string) string {
	if setting == "" {
		return message
	}
	return message + " (" + setting + ")"
}

// Format is fmt.Sprintf for a refusal's detail. If an argument is an error that
// names a setting, the flag is left out of the detail and returned beside it.
func Format(format string, args ...any) (detail, setting string) {
	detail = fmt.Sprintf(format, args...)
	for _, arg := range args {
		if cause, ok := arg.(error); ok && setting == "" {
			setting = settingOf(cause)
		}
	}
	return strings.Replace(detail, Sentence("", setting), "", 1), setting
}

func settingOf(err error) string {
	if marked, ok := errors.AsType[*settingError](err); ok {
		return marked.flag
	}
	if refusal, ok := As(err); ok {
		return refusal.Setting
	}
	return ""
}
