//go:build interop

package kafka

import (
	"context"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/kafkatest"
	"github.com/klproj/klproj/internal/stagetest"
	"github.com/klproj/klproj/pipeline"
)

// right is a row of the manual's table of ACLs.
type right struct{ resource, name, pattern, operation, needed string }

func documentedRights(t *testing.T, mode string) []right {
	manual, err := os.ReadFile("../../docs/security.md")
	must(t, err)
	var rights []right
	row := regexp.MustCompile("(?m)^\\| (\\w+) \\| `(\\S+)` \\| (literal|prefixed) \\| (\\w+) \\| (.+) \\|$")
	for _, cells := range row.FindAllStringSubmatch(string(manual), -1) {
		if r := (right{cells[1], cells[2], cells[3], cells[4], cells[5]}); r.needed != "for exactly once" || mode == config.ExactlyOnce {
			rights = append(rights, r)
		}
	}
	return rights
}

// deployment is a stage with a user and names of its own.
type deployment struct {
	*testing.T
	admin    *kafkatest.Admin
	settings config.Settings
}

func newDeployment(t *testing.T, mode string, rights []right) *deployment {
	d := &deployment{T: t, admin: kafkatest.NewAdmin(t, secured.plain), settings: config.Default()}
	s := &d.settings
	s.Name, s.Input, s.Output = kafkatest.Name("stage"), kafkatest.Name("in"), kafkatest.Name("out")
	s.Delivery, s.Dims, s.Exclude = mode, 1, []string{"id"}
	addUser(t, s.Name)
	user := login("scram-sha-512", s.Name)
	user.SessionTimeout, user.Compression = s.Kafka.SessionTimeout, s.Kafka.Compression
	s.Kafka = user
	for _, r := range rights {
		d.grant(r)
	}
	d.admin.CreateTopic(s.Input, 1)
	source := stagetest.NewSource(1, 3, "a", "b")
	rows := func() pipeline.Message {
		return pipeline.Message{Topic: s.Input, Value: stagetest.Encode(source.Features, source.Rows(200))}
	}
	d.admin.Produce(pipeline.Message{Topic: s.Input, Value: []byte("not Arrow")}, rows(), rows())
	return d
}

func (d *deployment) resource(r right) string {
	return strings.NewReplacer("NAME", d.settings.Name, "INPUT", d.settings.Input, "OUTPUT", d.settings.Output).Replace(r.name)
}

func (d *deployment) grant(r right) {
	pattern, err := kmsg.ParseACLResourcePatternType(r.pattern)
	must(d.T, err)
	operation, err := kmsg.ParseACLOperation(r.operation)
	must(d.T, err)
	acl := kadm.NewACLs().Allow("User:" + d.settings.Name).AllowHosts("*").ResourcePatternType(pattern).Operations(operation)
	on := map[string]func(...string) *kadm.ACLBuilder{"Topic": acl.Topics, "Group": acl.Groups, "TransactionalId": acl.TransactionalIDs}
	on[r.resource](d.resource(r))
	results, err := d.admin.Raw().CreateACLs(d.Context(), acl)
	must(d.T, err)
	must(d.T, results[0].Err)
	kafkatest.Eventually(d, "the ACL", func() bool {
		found, err := d.admin.Raw().DescribeACLs(d.Context(), acl)
		return err == nil && len(found[0].Described) == 1
	})
}

// run stops the stage once it has published all three messages, unless it ends first.
func (d *deployment) run() error {
	s := d.settings
	stage, err := pipeline.New(s, connect(d.T, s.Delivery, s.Kafka), nil)
	must(d.T, err)
	ctx, stop := context.WithCancel(d.Context())
	defer stop()
	ended := make(chan error, 1)
	go func() { ended <- stage.Run(ctx) }()
	kafkatest.Eventually(d, "the stage to publish or to end", func() bool {
		time.Sleep(50 * time.Millisecond)
		return len(ended) > 0 || d.admin.Committed(s.Name, s.Input, 0) == 3
	})
	stop()
	return <-ended
}

func (d *deployment) works() {
	must(d.T, d.run())
	for _, topic := range []string{d.settings.Output, d.settings.Name + "-rejected", d.settings.Name + "-state"} {
		kafkatest.Eventually(d, "a message in "+topic, func() bool { return len(d.admin.Read(topic)) > 0 })
	}
}

func TestDocumentedRightsAreEnough(t *testing.T) {
	for mode := range clients {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			newDeployment(t, mode, documentedRights(t, mode)).works()
		})
		t.Run(mode+" with topics made beforehand", func(t *testing.T) {
			t.Parallel()
			rights := slices.DeleteFunc(documentedRights(t, mode), func(r right) bool { return r.needed == "unless made beforehand" })
			d := newDeployment(t, mode, rights)
			d.admin.CreateTopic(d.settings.Output, 1)
			d.admin.CreateTopic(d.settings.Name+"-state", 1, "cleanup.policy", "compact")
			d.admin.CreateTopic(d.settings.Name+"-models", 1, "cleanup.policy", "compact")
			d.admin.CreateTopic(d.settings.Name+"-rejected", 1)
			d.works()
		})
	}
}

func TestEachMissingRightIsNamed(t *testing.T) {
	for mode := range clients {
		all := documentedRights(t, mode)
		for i, missing := range all {
			t.Run(fmt.Sprint(mode, "/", missing.operation, " ", missing.resource, " ", missing.name), func(t *testing.T) {
				t.Parallel()
				rights := slices.Delete(slices.Clone(all), i, i+1)
				if missing.resource == "Topic" {
					// Read and Write include Describe, whose lack would be met first.
					rights = append(rights, right{missing.resource, missing.name, missing.pattern, "Describe", ""})
				}
				d := newDeployment(t, mode, rights)
				refused(t, d.run(), "the right to "+missing.operation, d.resource(missing))
			})
		}
	}
}
