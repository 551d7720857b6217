package cli

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	otelprometheus "go.opentelemetry.io/otel/exporters/prometheus"
	"go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/resource"
	"go.opentelemetry.io/otel/sdk/trace"
)

const telemetryTimeout = 5 * time.Second

type telemetryFlags struct {
	MetricsListen string     `group:"Audit and telemetry" help:"Address for Prometheus metrics, at /metrics. Default: none." placeholder:"ADDR"`
	LogLevel      slog.Level `default:"info" group:"Audit and telemetry" help:"debug, info, warn or error."`
	LogFormat     string     `default:"text" enum:"text,json" group:"Audit and telemetry" help:"text or json, on standard error."`
}

func (f *telemetryFlags) logger(terminal *Terminal) *slog.Logger {
	options := &slog.HandlerOptions{Level: f.LogLevel}
	if f.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(terminal.Err, options))
	}
	return slog.New(slog.NewTextHandler(terminal.Err, options))
}

func (f *telemetryFlags) useTelemetry(ctx context.Context, setup *serverSetup) error {
	otelResource, err := resource.New(ctx, resource.WithAttributes(attribute.String("service.name", "postern")), resource.WithFromEnv())
	if err != nil {
		setup.config.Logger.WarnContext(ctx, "OTEL_RESOURCE_ATTRIBUTES is malformed; only its key=value pairs are used", "error", err)
	}
	if wantsTraces() {
		if err := exportTraces(ctx, setup, otelResource); err != nil {
			return err
		}
	}
	if f.MetricsListen == "" {
		return nil
	}
	return f.serveMetrics(ctx, setup, otelResource)
}

// wantsTraces reads OpenTelemetry's switches, which its Go SDK leaves to the program.
func wantsTraces() bool {
	is := func(variable, value string) bool {
		return strings.EqualFold(strings.TrimSpace(os.Getenv(variable)), value)
	}
	if is("OTEL_SDK_DISABLED", "true") || is("OTEL_TRACES_EXPORTER", "none") {
		return false
	}
	return os.Getenv("OTEL_EXPORTER_OTLP_ENDPOINT")+os.Getenv("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT") != ""
}

func exportTraces(ctx context.Context, setup *serverSetup, otelResource *resource.Resource) error {
	exporter, err := otlptracehttp.New(ctx)
	if err != nil {
		return err
	}
	provider := trace.NewTracerProvider(trace.WithBatcher(exporter), trace.WithResource(otelResource))
	setup.config.TracerProvider = provider
	setup.onStop = append(setup.onStop, func() error {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), telemetryTimeout)
		defer cancel()
		if err := provider.Shutdown(ctx); err != nil {
			setup.config.Logger.WarnContext(ctx, "the last spans were not exported", "error", err)
		}
		return nil
	})
	return nil
}

// serveMetrics uses a listener of its own, since metrics are served without a token.
func (f *telemetryFlags) serveMetrics(ctx context.Context, setup *serverSetup, otelResource *resource.Resource) error {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	exporter, err := otelprometheus.New(otelprometheus.WithRegisterer(registry), otelprometheus.WithoutScopeInfo())
	if err != nil {
		return err
	}
	setup.config.MeterProvider = metric.NewMeterProvider(metric.WithReader(exporter), metric.WithResource(otelResource))

	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", f.MetricsListen)
	if err != nil {
		return fmt.Errorf("--metrics-listen: %w", err)
	}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	server := &http.Server{Handler: mux, ReadTimeout: telemetryTimeout, WriteTimeout: telemetryTimeout}
	go server.Serve(listener) //nolint:errcheck // it returns when it is closed
	setup.onStop = append(setup.onStop, server.Close)
	setup.config.Logger.InfoContext(ctx, "serving metrics", "address", listener.Addr().String())
	return nil
}
