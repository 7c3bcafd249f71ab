package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"os"
	"path"
	"strings"

	"github.com/nostrpod/nostrpod/internal/base/choice"
	"github.com/nostrpod/nostrpod/internal/client"
	"github.com/nostrpod/nostrpod/webid"
)

// signing is how fetch proves who it is.
type signing string

const (
	signNIP98  signing = "nip98"
	signLWSCID signing = "lws-cid"
	signNone   signing = "none"
)

func (s *signing) UnmarshalText(text []byte) error {
	return choice.Read(s, text, signNIP98, signLWSCID, signNone)
}

// Types that the system's table may lack.
var mediaTypes = map[string]string{
	".ttl": "text/turtle", ".acl": "text/turtle", ".jsonld": "application/ld+json", ".nt": "application/n-triples",
	".n3": "text/n3", ".ru": "application/sparql-update", ".txt": "text/plain; charset=utf-8", ".md": "text/markdown; charset=utf-8",
}

type fetchCmd struct {
	URL        string   `arg:"" name:"url" help:"What to ask for."`
	Request    string   `short:"X" placeholder:"METHOD" help:"The method; by default GET, PUT with -T, or POST with -d."`
	Header     []string `short:"H" sep:"none" placeholder:"'NAME: VALUE'" help:"A request header; may be repeated."`
	Data       *string  `short:"d" xor:"body" placeholder:"TEXT" help:"Send this text, or the file named as @FILE."`
	UploadFile string   `short:"T" xor:"body" placeholder:"FILE" help:"Send this file, or - for standard input."`
	Output     string   `short:"o" placeholder:"FILE" help:"Write the body to a file."`
	Include    bool     `short:"i" help:"Print the status and headers too."`

	Sign  signing  `default:"nip98" placeholder:"nip98|lws-cid|none" help:"How to sign."`
	WebID webid.ID `name:"webid" placeholder:"URL" help:"The WebID to act as: needed for lws-cid, a hint for nip98."`
	Kid   string   `default:"#nostr-key-1" placeholder:"ID" help:"For lws-cid, the id of the key's entry in that profile."`
	keyFlags
}

func (cmd *fetchCmd) Check() (faults []error) {
	if cmd.Sign == signLWSCID && cmd.WebID == "" {
		faults = append(faults, errors.New("--sign lws-cid needs --webid"))
	}
	for _, header := range cmd.Header {
		if !strings.Contains(header, ":") {
			faults = append(faults, fmt.Errorf("--header: %q is not of the form 'Name: value'", header))
		}
	}
	return faults
}

func (cmd *fetchCmd) Run(ctx context.Context, c *console) error {
	request := client.Request{Method: strings.ToUpper(cmd.Request), URL: strings.TrimSpace(cmd.URL), Header: http.Header{}}
	for _, header := range cmd.Header {
		name, value, _ := strings.Cut(header, ":")
		request.Header.Add(strings.TrimSpace(name), strings.TrimSpace(value))
	}
	var err error
	if request.Signer, err = cmd.signer(ctx, c); err != nil {
		return err
	}
	release, err := cmd.attachBody(c, &request)
	if err != nil {
		return err
	}
	defer release()
	response, err := request.Send(ctx)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	return cmd.show(c, response)
}

func (cmd *fetchCmd) signer(ctx context.Context, c *console) (client.Signer, error) {
	if cmd.Sign == signNone {
		return nil, nil
	}
	secret, err := cmd.secret(ctx, c)
	if err != nil {
		return nil, err
	}
	if cmd.Sign == signLWSCID {
		return secret.LWSCID(cmd.WebID, cmd.Kid), nil
	}
	return secret.NIP98(cmd.WebID), nil
}

// attachBody also supplies the method and the type, where flags did not.
func (cmd *fetchCmd) attachBody(c *console, request *client.Request) (release func(), err error) {
	release = func() {}
	file, method, fallback := cmd.UploadFile, http.MethodPut, "application/octet-stream"
	switch {
	case cmd.Data != nil && strings.HasPrefix(*cmd.Data, "@") && !strings.ContainsAny(*cmd.Data, "<\n"): // Not Turtle's @prefix.
		file, method = (*cmd.Data)[1:], http.MethodPost
	case cmd.Data != nil:
		request.Body, method, fallback = strings.NewReader(*cmd.Data), http.MethodPost, mediaTypes[".txt"]
	case file == "":
		return release, nil
	}
	if request.Body == nil {
		if request.Body, release, err = openTwice(c, file); err != nil {
			return nil, err
		}
	}
	request.Method = cmp.Or(request.Method, method)
	if request.Header.Get("Content-Type") == "" {
		byURL := typeByName(request.URL)
		if request.Method == http.MethodPatch {
			byURL = mediaTypes[".n3"]
		}
		request.Header.Set("Content-Type", cmp.Or(typeByName(file), byURL, fallback))
	}
	return release, nil
}

func typeByName(name string) string {
	extension := strings.ToLower(path.Ext(name))
	return cmp.Or(mediaTypes[extension], mime.TypeByExtension(extension))
}

// openTwice copies a pipe to a temporary file, since the signature needs the
// body's hash before the body is sent.
func openTwice(c *console, name string) (body io.ReadSeeker, release func(), err error) {
	source := c.in
	if name != "-" {
		file, err := os.Open(name)
		if err != nil {
			return nil, nil, err
		}
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			return file, func() { _ = file.Close() }, nil
		}
		defer file.Close()
		source = file
	}
	spool, err := os.CreateTemp("", "nostrpod-")
	if err != nil {
		return nil, nil, err
	}
	release = func() { _, _ = spool.Close(), os.Remove(spool.Name()) }
	if _, err = io.Copy(spool, source); err == nil {
		_, err = spool.Seek(0, io.SeekStart)
	}
	if err != nil {
		release()
	}
	return spool, release, err
}

// show leaves the output file alone unless the request succeeded.
func (cmd *fetchCmd) show(c *console, response *http.Response) error {
	if cmd.Include {
		var head strings.Builder
		_ = response.Header.Write(&head) // A Builder never fails.
		if err := c.print(response.Proto + " " + response.Status + "\n" + strings.ReplaceAll(head.String(), "\r", "")); err != nil {
			return err
		}
	}
	if response.StatusCode/100 != 2 && response.StatusCode != http.StatusNotModified {
		return client.RefusalOf(response)
	}
	if response.StatusCode == http.StatusCreated {
		c.say("Created %s", client.Printable(cmp.Or(response.Header.Get("Location"), cmd.URL)))
	}
	if cmd.Output == "" || response.StatusCode == http.StatusNotModified {
		_, err := io.Copy(c.out, response.Body)
		return err
	}
	file, err := os.Create(cmd.Output)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, response.Body)
	return errors.Join(err, file.Close())
}
