package cli

import (
	"fmt"
	"os"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/alecthomas/kong"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/postern-authz/postern/internal/lib/source"
	"github.com/postern-authz/postern/internal/policy/yamlproto"
)

// configFlag is embedded by the commands that take the server's settings. The
// file's keys are the flags of `serve`. Flags and variables override it.
type configFlag struct {
	Config string `help:"YAML file with the flags of 'serve' as keys." placeholder:"FILE"`
}

// BeforeResolve is called by the parser once it has read the flags and variables.
func (*configFlag) BeforeResolve(ctx *kong.Context) error {
	for _, flag := range ctx.Flags() {
		if path, _ := ctx.FlagValue(flag).(string); flag.Name == "config" && path != "" {
			return useConfig(ctx, path)
		}
	}
	return nil
}

func useConfig(ctx *kong.Context, path string) error {
	serve := slices.IndexFunc(ctx.Model.Children, func(command *kong.Node) bool { return command.Name == "serve" })
	settings, err := readConfig(path, ctx.Model.Children[serve].Flags)
	if err != nil {
		return err
	}
	ctx.AddResolver(kong.ResolverFunc(func(_ *kong.Context, _ *kong.Path, flag *kong.Flag) (any, error) {
		inEnvironment := slices.ContainsFunc(flag.Envs, func(name string) bool { return os.Getenv(name) != "" })
		if value, ok := settings[flag.Name]; ok && !inEnvironment {
			return flagValue(value, flag), nil
		}
		return nil, nil //nolint:nilnil // kong's way to say "not set here"
	}))
	return nil
}

// readConfig returns the file's values by flag name.
func readConfig(path string, flags []*kong.Flag) (map[string]*structpb.Value, error) {
	data, err := os.ReadFile(path) //nolint:gosec // the operator names the file
	if err != nil {
		return nil, fmt.Errorf("cannot read the config file: %w", err)
	}
	documents, locator, err := yamlproto.Decode(source.File{Name: path, Data: data}, func() *structpb.Struct { return new(structpb.Struct) })
	if err != nil {
		return nil, err
	}
	settings := map[string]*structpb.Value{}
	var problems source.Problems
	for _, document := range documents {
		for key, value := range document.GetFields() {
			name, at := strings.ReplaceAll(key, "_", "-"), locator.Locate(document, "["+strconv.Quote(key)+"]")
			known := slices.IndexFunc(flags, func(flag *kong.Flag) bool { return flag.Name == name && name != "config" })
			switch {
			case known < 0:
				problems.Addf(at, "unknown setting %q; the settings are the flags of `postern serve --help`", key)
			case settings[name] != nil:
				problems.Addf(at, "%s is set twice", key)
			case value.AsInterface() == nil:
				problems.Addf(at, "%s has no value", key)
			default:
				if err := checkValue(value, flags[known]); err != nil {
					problems.Addf(at, "%s: %v", key, err)
				}
			}
			settings[name] = value
		}
	}
	return settings, problems.Err()
}

// checkValue parses a value ahead of the parser, whose error would not name file and line.
func checkValue(value *structpb.Value, flag *kong.Flag) error {
	scan := kong.ScanFromTokens(kong.Token{Type: kong.FlagValueToken, Value: flagValue(value, flag)})
	return flag.Mapper.Decode(&kong.DecodeContext{Value: flag.Value, Scan: scan}, reflect.New(flag.Target.Type()).Elem())
}

// flagValue gives a scalar as the text that would be typed, so that `audience: 123` is a name.
func flagValue(value *structpb.Value, flag *kong.Flag) any {
	switch kind := value.GetKind().(type) {
	case *structpb.Value_NumberValue:
		return strconv.FormatFloat(kind.NumberValue, 'f', -1, 64)
	case *structpb.Value_BoolValue:
		if !flag.IsBool() {
			return strconv.FormatBool(kind.BoolValue)
		}
	case *structpb.Value_ListValue:
		items := make([]any, len(kind.ListValue.GetValues()))
		for i, item := range kind.ListValue.GetValues() {
			items[i] = flagValue(item, flag)
		}
		return items
	}
	return value.AsInterface()
}
