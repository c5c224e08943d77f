// Package diff tests authz.diff_model against what applying the model then does.
package diff
