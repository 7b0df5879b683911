package main

import (
	"errors"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/klproj/klproj/internal/spelling"
)

func newRootCommand() *cobra.Command {
	cobra.EnableCommandSorting = false
	root := &cobra.Command{
		Use:   "klproj",
		Short: "Reduce labelled rows to a few dimensions, keeping the classes apart",
		Long: `klproj reduces labelled rows to a few dimensions, in a Kafka stream or in files. It keeps
as much Kullback-Leibler divergence between the classes as it can.`,
		Example: `  klproj demo
  klproj run --brokers 127.0.0.1:9092 --input rows --output reduced --dims 4`,
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("klproj {{.Version}}\n")
	root.SetFlagErrorFunc(flagError)
	addCommands(root, commands()...)
	return root
}

// addCommands makes parent a group of commands, which refuses a name that is none of them.
func addCommands(parent *cobra.Command, children ...*cobra.Command) {
	var names []string
	for _, child := range children {
		child.Flags().SortFlags = false
		if child.Args == nil {
			child.Args = arguments()
		}
		names = append(names, child.Name())
	}
	parent.AddCommand(children...)
	parent.Args = cobra.ArbitraryArgs
	parent.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 {
			return usagef("unknown command %q%s", args[0], hintOrHelp(cmd, args[0], names))
		}
		cmd.SetOut(cmd.ErrOrStderr())
		return usageError{loggedError{errors.Join(errors.New("no command"), cmd.Help())}}
	}
}

// arguments checks a command's arguments against their names. One in brackets is optional.
func arguments(names ...string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) > len(names) {
			return usagef("unexpected argument %q: see %s --help", args[len(names)], cmd.CommandPath())
		}
		if missing := names[len(args):]; len(missing) > 0 && !strings.HasPrefix(missing[0], "[") {
			return usagef("%s is missing: see %s --help", missing[0], cmd.CommandPath())
		}
		return nil
	}
}

func flagError(cmd *cobra.Command, err error) error {
	var unknown *pflag.NotExistError
	if !errors.As(err, &unknown) {
		return usageError{err}
	}
	name := unknown.GetSpecifiedName()
	if name == "sasl-password" {
		return usagef("a password is never a flag: set KLPROJ_SASL_PASSWORD, or give --sasl-password-file")
	}
	dashes := "--"
	if letters := unknown.GetSpecifiedShortnames(); letters != "" {
		dashes = "-"
		name, _, _ = strings.Cut(letters, "=")
	}
	var known []string
	cmd.Flags().VisitAll(func(f *pflag.Flag) { known = append(known, "--"+f.Name) })
	return usagef("unknown flag %s%s%s", dashes, name, hintOrHelp(cmd, "--"+name, known))
}

func hintOrHelp(cmd *cobra.Command, word string, known []string) string {
	if hint := spelling.Hint(word, known); hint != "" {
		return hint
	}
	return ": see " + cmd.CommandPath() + " --help"
}

// version is what the Go toolchain stamped into the binary: a tag, or a date and a commit.
func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "development build"
}
