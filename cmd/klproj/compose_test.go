package main

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/compose-spec/compose-go/v2/cli"
	"github.com/compose-spec/compose-go/v2/types"

	"github.com/klproj/klproj/internal/arrowtest"
	"github.com/klproj/klproj/internal/kafkatest"
)

func loadCompose(t *testing.T) types.Services {
	options, err := cli.NewProjectOptions([]string{"../../docker-compose.yml"})
	arrowtest.Must(t, err)
	project, err := options.LoadProject(t.Context())
	arrowtest.Must(t, err)
	return project.Services
}

func TestComposeFileIsSafeAndItsAddressesAgree(t *testing.T) {
	services := loadCompose(t)
	kafka := services["kafka"]
	for name, service := range services {
		for _, port := range service.Ports {
			if port.HostIP != "127.0.0.1" {
				t.Errorf("%s publishes port %s on %q", name, port.Published, port.HostIP)
			}
		}
		if name == "kafka" {
			continue
		}
		if kafka.HealthCheck == nil || service.DependsOn["kafka"].Condition != types.ServiceConditionHealthy {
			t.Errorf("%s does not wait for a healthy broker", name)
		}
		if brokers := *service.Environment["KLPROJ_BROKERS"]; !strings.Contains(*kafka.Environment["KAFKA_ADVERTISED_LISTENERS"], "://"+brokers) {
			t.Errorf("%s connects to %s, which the broker does not advertise", name, brokers)
		}
	}
	if stage := services["stage"]; !slices.Contains(stage.Command, "0.0.0.0:8080") || stage.Ports[0].Target != 8080 {
		t.Error("the stage does not listen on the port that it publishes")
	}

	dockerfile, err := os.ReadFile("../../Dockerfile")
	arrowtest.Must(t, err)
	for _, want := range []string{`CGO_ENABLED=0`, `(?m)^USER [1-9]`, `(?m)^COPY internal/demo/satellite.csv .*/demo/$`, `ENTRYPOINT \["/klproj"\]`} {
		if !regexp.MustCompile(want).Match(dockerfile) {
			t.Errorf("the Dockerfile lacks %s", want)
		}
	}
}

// TestComposeServicesWorkTogether runs each service's own command and variables, with only the
// containers' addresses and paths changed, on the embedded broker.
func TestComposeServicesWorkTogether(t *testing.T) {
	t.Parallel()
	services := loadCompose(t)
	outside := strings.NewReplacer(
		"kafka:19092", startBrokerProcess(t, *services["kafka"].Environment["KAFKA_NUM_PARTITIONS"]),
		"0.0.0.0:8080", "127.0.0.1:0",
		"/demo/satellite.csv", landsatFile)
	running := map[string]*process{}
	for _, name := range []string{"consumer", "stage", "producer"} {
		var variables, args []string
		for key, value := range services[name].Environment {
			variables = append(variables, key+"="+outside.Replace(*value))
		}
		for _, arg := range services[name].Command {
			args = append(args, outside.Replace(arg))
		}
		running[name] = startProcess(t, variables, args...)
	}

	running["consumer"].says(`label,z0,z1,z2\r?\n`)
	kafkatest.Eventually(t, "the consumer to print 200 rows", func() bool {
		return strings.Count(running["consumer"].stdout.String(), "\n") > 200
	})
	if page := fetchURL(t, running["stage"].says(`url=(\S+)`)); !strings.Contains(page, "<title>") {
		t.Errorf("the stage serves %.100q", page)
	}
}
