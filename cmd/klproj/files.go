package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/arrowipc"
	"github.com/klproj/klproj/internal/csvfile"
	"github.com/klproj/klproj/internal/progress"
	"github.com/klproj/klproj/internal/setup"
	"github.com/klproj/klproj/internal/table"
	"github.com/klproj/klproj/internal/wholefile"
	"github.com/klproj/klproj/projector"
)

const fileHelp = `FILE is CSV, Arrow or Parquet, plain or gzipped, or - for standard input.`

// inputFlags are those of a command that reads a file of rows.
type inputFlags struct {
	encoding, decimal string
	// asTyped keeps the cells of CSV columns that are not features as text.
	asTyped bool
}

func bindInput(cmd *cobra.Command) *inputFlags {
	f := new(inputFlags)
	cmd.Flags().StringVar(&f.encoding, "encoding", "", "`NAME` of a CSV file's code page, if it is not UTF-8, UTF-16 or Windows-1252")
	cmd.Flags().StringVar(&f.decimal, "decimal", "", "a CSV file's decimal `MARK`, point or comma, if the file leaves it in doubt")
	return f
}

// input is an open file of rows, with its line of progress.
type input struct {
	*table.Reader
	progress *progress.Line
	// log makes way on the terminal for each line that it writes.
	log *slog.Logger
}

// open opens a file and logs what was assumed about it.
func (f *inputFlags) open(cmd *cobra.Command, settings config.Settings, path string) (*input, error) {
	options, err := f.options(settings)
	if err != nil {
		return nil, usageError{err}
	}
	stderr := cmd.ErrOrStderr()
	in := &input{progress: progress.Start(stderr, "opening "+path)}
	options.Progress = in.progress.Set
	cmd.SetErr(in.progress.Above(stderr))
	in.log = newLogger(cmd, settings)
	cmd.SetErr(stderr)
	if in.Reader, err = table.Open(cmd.Context(), path, options); err != nil {
		in.progress.Stop()
		return nil, err
	}
	for _, note := range in.Notes() {
		in.log.Warn(note)
	}
	return in, nil
}

func (f *inputFlags) options(settings config.Settings) (o table.Options, err error) {
	o.AsTyped = f.asTyped
	if o.Options, err = setup.BatchOptions(settings); err != nil {
		return o, err
	}
	switch f.decimal {
	case "":
	case "point", ".":
		o.DecimalMark = '.'
	case "comma", ",":
		o.DecimalMark = ','
	default:
		return o, fmt.Errorf("--decimal is %q: it must be point or comma", f.decimal)
	}
	if f.encoding != "" {
		o.Encoding, err = csvfile.Encoding(f.encoding)
	}
	return o, err
}

func (in *input) close() {
	in.progress.Stop()
	_ = in.Close() // the file was only read
}

// columnsAsUsage marks an error as a wrong call if the file lacks the columns asked for.
func columnsAsUsage(err error) error {
	if errors.As(err, new(table.ColumnError)) {
		return usageError{err}
	}
	return err
}

func arrowLimits(settings config.Settings) arrowipc.Limits {
	return arrowipc.Limits{MaxBytes: settings.MaxDecoded, MaxDepth: settings.MaxDepth}
}

// bindCSVStyle gives a command --raw. The function it returns gives the style for an output.
func bindCSVStyle(cmd *cobra.Command) func(io.Writer) csvfile.Style {
	raw := cmd.Flags().Bool("raw", false, "in CSV, do not put an apostrophe before text that a spreadsheet would run as a formula")
	return func(out io.Writer) csvfile.Style {
		return csvfile.Style{Raw: *raw, Terminal: progress.IsTerminal(out)}
	}
}

func readModel(path string) (*projector.Model, error) {
	const largest = 1 << 30
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, largest))
	if err != nil {
		return nil, err
	}
	model, err := projector.ParseModel(csvfile.ToUTF8(data)) // PowerShell's > saves UTF-16
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return model, nil
}

// refuseOverwrite keeps an output from replacing one of the command's inputs.
func refuseOverwrite(output string, inputs ...string) error {
	target, err := os.Stat(output)
	for _, path := range inputs {
		if source, fault := os.Stat(path); err == nil && fault == nil && target.Mode().IsRegular() && os.SameFile(source, target) {
			return usagef("--output would overwrite %s, which is an input", path)
		}
	}
	return nil
}

// writeOutput writes to standard output if the path is "-", and otherwise a whole file or none.
func writeOutput(cmd *cobra.Command, path string, write func(io.Writer) error) error {
	if path == "-" {
		return write(cmd.OutOrStdout())
	}
	return wholefile.Write(path, write)
}
