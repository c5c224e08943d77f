package pgserver

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

// This file runs the docker command, because a Docker library would reach the go.sum of every user.

// untilInputCloses serves for as long as this process holds the container's
// input open, so that the container goes even if this process is killed.
const untilInputCloses = `exec 3<&0; (cat <&3 >/dev/null; kill -QUIT 1) & exec docker-entrypoint.sh postgres "$@"`

func dockerAnswers(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	return exec.CommandContext(ctx, "docker", "version").Run() == nil
}

func startContainer(ctx context.Context, major int, settings map[string]string) (*Server, error) {
	image, name, password := fmt.Sprintf("postgres:%d-alpine", major), "postern-"+randomName(), rand.Text()
	host, publish := "127.0.0.1", "127.0.0.1::5432"
	if daemon, err := url.Parse(os.Getenv("DOCKER_HOST")); err == nil && daemon.Hostname() != "" {
		host, publish = daemon.Hostname(), "5432"
	}
	args := []string{"run", "--rm", "--interactive", "--name", name, "--publish", publish, "--env", "POSTGRES_PASSWORD", image, "sh", "-c", untilInputCloses, "sh"}
	for setting, value := range settings {
		args = append(args, "-c", setting+"="+value)
	}

	var output bytes.Buffer
	run := exec.CommandContext(context.WithoutCancel(ctx), "docker", args...)
	run.Env, run.Stderr = append(os.Environ(), "POSTGRES_PASSWORD="+password), &output
	input, err := run.StdinPipe()
	if err == nil {
		err = run.Start()
	}
	if err != nil {
		return nil, fmt.Errorf("start %s in Docker: %w", image, err)
	}
	// The first start has to pull the image.
	starting, cancel := context.WithTimeout(ctx, 10*time.Minute)
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		defer cancel()
		_ = run.Wait() // An early exit shows as a server that never answers.
	}()
	stop := func() error {
		_ = input.Close() // Wait has closed it if the container is gone.
		select {
		case <-exited:
		case <-time.After(10 * time.Second):
			_ = run.Process.Kill() // It may have exited meanwhile.
			<-exited
		}
		return nil
	}

	address, err := awaitContainer(starting, name, host, password)
	if err != nil {
		return nil, errors.Join(stop(), fmt.Errorf("start %s in Docker: %w\n%s", image, err, &output))
	}
	return &Server{URL: address, Source: "Docker image " + image, stop: stop}, nil
}

// awaitContainer returns the server's URL once it answers. While the image sets
// the server up, it does not listen on TCP.
func awaitContainer(ctx context.Context, name, host, password string) (string, error) {
	for {
		published, err := exec.CommandContext(ctx, "docker", "port", name, "5432/tcp").Output()
		if err == nil {
			port := strings.TrimSpace(string(published[bytes.LastIndexByte(published, ':')+1:]))
			address := "postgres://postgres:" + password + "@" + net.JoinHostPort(host, port) + "/postgres?sslmode=disable"
			if err = withConn(ctx, address, func(*pgx.Conn) error { return nil }); err == nil {
				return address, nil
			}
		}
		select {
		case <-time.After(200 * time.Millisecond):
		case <-ctx.Done():
			return "", fmt.Errorf("the server never answered: %w", err)
		}
	}
}
