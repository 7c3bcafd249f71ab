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

// signingScheme is how fetch authenticates its request.
type signingScheme string

const (
	signNIP98  signingScheme = "nip98"
	signLWSCID signingScheme = "lws-cid"
	signNone   signingScheme = "none"
)

func (s *signingScheme) UnmarshalText(text []byte) error {
	return choice.Read(s, text, signNIP98, signLWSCID, signNone)
}

// mediaTypes lists the extensions that the system's table may lack.
var mediaTypes = map[string]string{
	".ttl": "text/turtle", ".acl": "text/turtle", ".jsonld": "application/ld+json", ".nt": "application/n-triples",
	".n3": "text/n3", ".ru": "application/sparql-update", ".txt": "text/plain; charset=utf-8", ".md": "text/markdown; charset=utf-8",
}

type fetchCmd struct {
	URL        string   `arg:"" name:"url" help:"The URL to request."`
	Request    string   `short:"X" placeholder:"METHOD" help:"The method; by default GET, PUT with -T, or POST with -d."`
	Header     []string `short:"H" sep:"none" placeholder:"'NAME: VALUE'" help:"A request header; may be repeated."`
	Data       *string  `short:"d" xor:"body" placeholder:"TEXT" help:"Send this text, or the file named as @FILE."`
	UploadFile string   `short:"T" xor:"body" placeholder:"FILE" help:"Send this file, or - for standard input."`
	Output     string   `short:"o" placeholder:"FILE" help:"Write the body to a file."`
	Include    bool     `short:"i" help:"Print the status and headers too."`

	Sign  signingScheme `default:"nip98" placeholder:"nip98|lws-cid|none" help:"How to sign the request."`
	WebID webid.ID      `name:"webid" placeholder:"URL" help:"The WebID to act as. lws-cid requires it, and nip98 sends it as a hint."`
	Kid   string        `default:"#nostr-key-1" placeholder:"ID" help:"For lws-cid, the id of the key's entry in the WebID's profile."`
	keyFlags
}

func (cmd *fetchCmd) Check() (errs []error) {
	if cmd.Sign == signLWSCID && cmd.WebID == "" {
		errs = append(errs, errors.New("--sign lws-cid needs --webid"))
	}
	for _, header := range cmd.Header {
		if !strings.Contains(header, ":") {
			errs = append(errs, fmt.Errorf("--header: %q is not of the form 'Name: value'", header))
		}
	}
	return errs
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
	return cmd.printResponse(c, response)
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

// attachBody sets the request's body, and a default method and media type unless flags
// gave them.
func (cmd *fetchCmd) attachBody(c *console, request *client.Request) (release func(), err error) {
	release = func() {}
	file, method, fallback := cmd.UploadFile, http.MethodPut, "application/octet-stream"
	switch {
	// This is @FILE. Turtle can also begin with @, as in @prefix, but then it has a < or a
	// newline.
	case cmd.Data != nil && strings.HasPrefix(*cmd.Data, "@") && !strings.ContainsAny(*cmd.Data, "<\n"):
		file, method = (*cmd.Data)[1:], http.MethodPost
	case cmd.Data != nil:
		request.Body, method, fallback = strings.NewReader(*cmd.Data), http.MethodPost, mediaTypes[".txt"]
	case file == "":
		return release, nil
	}
	if request.Body == nil {
		if request.Body, release, err = openSeekable(c, file); err != nil {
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

// openSeekable opens a body that can be read twice, because the signature needs its hash
// before it is sent. A pipe is first copied to a temporary file.
func openSeekable(c *console, name string) (body io.ReadSeeker, release func(), err error) {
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

// printResponse prints or saves the response. It does not touch the output file unless the
// request succeeded.
func (cmd *fetchCmd) printResponse(c *console, response *http.Response) error {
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
