package blob

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/s3utils"
)

const defaultTimeout = 10 * time.Second

// Location is a folder, s3://bucket/prefix, or empty for the default folder inside the data
// folder.
type Location string

// UnmarshalText checks a location. Its errors never quote the URL, which may hold a secret.
func (l *Location) UnmarshalText(text []byte) (err error) {
	given := Location(strings.TrimSpace(string(text)))
	if given.isURL() {
		_, err = given.parseS3()
	}
	if err == nil {
		*l = given
	}
	return err
}

func (l Location) isURL() bool {
	return strings.Contains(string(l), "://") || strings.HasPrefix(strings.ToLower(string(l)), "s3:")
}

// s3Settings is an s3:// URL, completed from the environment.
type s3Settings struct {
	bucket string
	prefix string // empty, or ending in a slash
	// endpoint is a scheme and a host.
	endpoint *url.URL
	region   string
	lookup   minio.BucketLookupType
	// role allows asking the cloud's metadata service for credentials.
	role    bool
	timeout time.Duration
}

func (l Location) parseS3() (s s3Settings, err error) {
	u, err := url.Parse(string(l))
	switch {
	case strings.Contains(string(l), "@"):
		return s, errors.New("credentials do not belong in the URL; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	case err != nil || u.Scheme != "s3" || u.Host == "" || u.Fragment != "":
		return s, errors.New("must be a folder, or s3://bucket/prefix")
	case u.Port() != "":
		return s, errors.New("the bucket comes first, and the server is a parameter: s3://bucket/prefix?endpoint=https://host:port")
	}
	if err := s3utils.CheckValidBucketName(u.Host); err != nil {
		return s, fmt.Errorf("the bucket's name cannot be used: %w", err)
	}
	s = s3Settings{bucket: u.Host, timeout: defaultTimeout, region: cmp.Or(os.Getenv("AWS_REGION"), os.Getenv("AWS_DEFAULT_REGION"))}
	if prefix := strings.Trim(u.Path, "/"); prefix != "" {
		if s.prefix = prefix + "/"; !fs.ValidPath(prefix) || prefix == "." {
			return s, errors.New("the prefix must not have ., .. or an empty part")
		}
	}
	parameters, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return s, errors.New("the parameters must be written as ?name=value&name=value")
	}
	endpoint := cmp.Or(parameters.Get("endpoint"), os.Getenv("AWS_ENDPOINT_URL_S3"), os.Getenv("AWS_ENDPOINT_URL"), "https://s3.amazonaws.com")
	if s.endpoint, err = parseEndpoint(endpoint); err != nil {
		return s, err
	}
	parameters.Del("endpoint")
	for name, values := range parameters {
		if len(values) > 1 || !s.set(name, values[0]) {
			return s, errors.New("the parameters are endpoint=URL, region=NAME, path-style=on|off, timeout=10s and credentials=role, each at most once")
		}
	}
	return s, nil
}

func (s *s3Settings) set(name, value string) (valid bool) {
	switch name {
	case "region":
		s.region = value
		return value != ""
	case "path-style":
		s.lookup, valid = map[string]minio.BucketLookupType{
			"on": minio.BucketLookupPath, "true": minio.BucketLookupPath, "off": minio.BucketLookupDNS, "false": minio.BucketLookupDNS,
		}[strings.ToLower(value)]
		return valid
	case "timeout":
		s.timeout, _ = time.ParseDuration(value) // A malformed duration gives zero.
		return s.timeout > 0
	case "credentials":
		s.role = value == "role"
		return s.role
	}
	return false
}

func parseEndpoint(text string) (*url.URL, error) {
	if text = strings.TrimSpace(text); !strings.Contains(text, "://") {
		text = "https://" + text
	}
	u, err := url.Parse(text)
	if err != nil || (u.Scheme != "http" && u.Scheme != "https") || u.Host == "" || u.User != nil || strings.Trim(u.Path, "/")+u.RawQuery != "" {
		return nil, errors.New("the endpoint, here or in AWS_ENDPOINT_URL, must be an origin such as https://s3.example.org")
	}
	return u, nil
}
