//go:build full

package plans

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestACheckReadsNoMoreInACrowd(t *testing.T) {
	f := newFixture(t, layouts[0])
	crowd := func(from, to int) {
		f.do(t, fmt.Sprintf(`
			INSERT INTO orgs SELECT 100 + n FROM generate_series(%[1]d, %[2]d) AS n;
			SELECT authz.assign((100 + n)::text, 'authenticated', 'customer') FROM generate_series(%[1]d, %[2]d) AS n;
			SELECT authz.assign('1', 'user:busy', 'operator', 'miner:' || 3 * n + 1) FROM generate_series(%[1]d, %[2]d) AS n`, from, to))
		f.do(t, "VACUUM ANALYZE authz.scopes, authz.assignments")
	}
	checks := func() (buffers []int) {
		for _, user := range []string{"technician", "almost", "busy"} {
			for _, scope := range []string{"site:7", "miner:4"} {
				sql := fmt.Sprintf("SELECT authz.can('miner:read', '%s')", scope)
				buffers = append(buffers, f.measure(t, f.as(t, user), sql).buffers)
			}
		}
		return buffers
	}
	crowd(1, 300)
	few := checks()
	crowd(301, 2000)
	for i, many := range checks() {
		assert.LessOrEqual(t, many, few[i]*3/2+10, "check %d", i)
	}
}
