module github.com/postern-authz/postern/tests/browser

go 1.26.0

require (
	github.com/chromedp/chromedp v0.24.0
	github.com/postern-authz/postern v0.0.0
)

replace github.com/postern-authz/postern => ../..
