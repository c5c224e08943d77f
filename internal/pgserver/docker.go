package pgserver

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/testcontainers/testcontainers-go"
	"github.com/testcontainers/testcontainers-go/wait"
)

func dockerAnswers(ctx context.Context) (answers bool) {
	// testcontainers panics when it finds no Docker host.
	defer func() {
		if recover() != nil {
			answers = false
		}
	}()
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	provider, err := testcontainers.NewDockerProvider()
	if err != nil {
		return false
	}
	defer provider.Close()
	return provider.Health(ctx) == nil
}

func startContainer(ctx context.Context, major int, settings map[string]string) (*Server, error) {
	const port = "5432/tcp"
	image, password := fmt.Sprintf("postgres:%d-alpine", major), rand.Text()
	command := []string{"postgres"}
	for name, value := range settings {
		command = append(command, "-c", name+"="+value)
	}

	container, err := testcontainers.Run(ctx, image,
		testcontainers.WithEnv(map[string]string{"POSTGRES_PASSWORD": password}),
		testcontainers.WithCmd(command...),
		testcontainers.WithExposedPorts(port),
		testcontainers.WithWaitStrategy(
			// The image starts the server once to set it up, then again to serve.
			wait.ForLog("database system is ready to accept connections").WithOccurrence(2),
			wait.ForListeningPort(port),
		),
	)
	stop := func() error { return testcontainers.TerminateContainer(container) }
	if err != nil {
		return nil, errors.Join(fmt.Errorf("start %s in Docker: %w", image, err), stop())
	}
	endpoint, err := container.PortEndpoint(ctx, port, "")
	if err != nil {
		return nil, errors.Join(fmt.Errorf("find the port of %s: %w", image, err), stop())
	}
	return &Server{
		URL:    "postgres://postgres:" + password + "@" + endpoint + "/postgres?sslmode=disable",
		Source: "Docker image " + image,
		stop:   stop,
	}, nil
}
