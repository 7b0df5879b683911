package display

import (
	"crypto/sha256"
	_ "embed" // for the shared style and scripts
	"encoding/base64"
	"fmt"
	"html/template"
	"strings"
)

var (
	//go:embed assets/frame.html
	frameHTML string
	//go:embed assets/theme.css
	themeCSS string
	//go:embed assets/draw.js
	drawJS string
	//go:embed assets/lines.js
	linesJS string
	//go:embed assets/scatter.js
	scatterJS string
)

// NewPage returns the template of a self-contained HTML page. The body defines the templates
// "title" and "body", and the script may use those in assets. The page's content security policy
// lets only its own style and script run, and connect only to the source given.
func NewPage(body, script, connect string) *template.Template {
	// A browser hashes the text after turning CRLF, as a Windows checkout has, into LF.
	style := strings.ReplaceAll(themeCSS, "\r\n", "\n")
	script = strings.ReplaceAll(`"use strict";`+"\n"+drawJS+linesJS+scatterJS+script, "\r\n", "\n")
	policy := fmt.Sprintf("default-src 'none'; style-src %s; script-src %s; connect-src %s; img-src data:; "+
		"base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'", hash(style), hash(script), connect)
	page := template.New("page").Funcs(template.FuncMap{
		"policy":    func() string { return policy },
		"style":     func() template.CSS { return template.CSS(style) },
		"script":    func() template.JS { return template.JS(script) },
		"percent":   Percent,
		"inPercent": func(share float64) string { return strings.TrimSuffix(Percent(share), "%") },
	})
	return template.Must(template.Must(page.Parse(frameHTML)).Parse(body))
}

func hash(text string) string {
	sum := sha256.Sum256([]byte(text))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}
