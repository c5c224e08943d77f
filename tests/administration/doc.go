// Package administration tests managing access through the app role: the
// guards, their races, sign-up, the audit log and the inspection functions.
package administration
