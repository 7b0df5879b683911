package main

import (
	"fmt"
	"io"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/klproj/klproj/config"
	"github.com/klproj/klproj/internal/compare"
	"github.com/klproj/klproj/internal/setup"
	"github.com/klproj/klproj/internal/spelling"
	"github.com/klproj/klproj/internal/table"
	"github.com/klproj/klproj/internal/wholefile"
	"github.com/klproj/klproj/projector"
	"github.com/klproj/klproj/stats"
)

// comparedValues bounds the default sample to 256 MiB of features, however wide they are.
const comparedValues = 32 << 20

type compareJob struct {
	dims, report string
	methods      []string
	maxRows      int
	timeLimit    time.Duration
	input        *inputFlags
}

func newCompareCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "compare FILE",
		Short: "Find the method and width that suit a file of labelled rows",
		Long: `Cross-validate each method at each width on a file of labelled rows, and print the flags of run for
the smallest width whose balanced accuracy ties with the best.
` + fileHelp,
		Example: `  klproj compare train.csv --label species --report report.html
  klproj compare images.arrow --dims 2,4,8,16 --methods auto,lda,pca`,
		Args: arguments("FILE"),
	}
	var job compareJob
	flags := cmd.Flags()
	flags.StringVar(&job.dims, "dims", "1-10", "`WIDTHS` to try, such as 1-10 or 2,4,8")
	flags.StringSliceVar(&job.methods, "methods", nil, "`METHODS` to try; by default all: "+strings.Join(projector.Methods(), ", "))
	flags.StringVar(&job.report, "report", "", "HTML `FILE` to write, with curves, scatter plots and the features that weigh most")
	flags.IntVar(&job.maxRows, "max-rows", 50000, "use a random sample of `N` rows of a larger file; 0 uses all")
	flags.DurationVar(&job.timeLimit, "time-limit", time.Minute, "run fewer folds, and then fewer widths, to end in about this time; 0 is no limit")
	load := bindSettings(cmd, "label", "features", "exclude", "schema", "class-one", "priorities", "shrinkage", "sample-rows", "outliers", "limits")
	job.input = bindInput(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		settings, err := load()
		if err != nil {
			return err
		}
		options, err := job.options(settings)
		if err != nil {
			return err
		}
		if job.report == "" {
			return job.run(cmd, settings, options, args[0], nil)
		}
		if err := refuseOverwrite(job.report, args[0]); err != nil {
			return usagef("--report would overwrite %s, which is the input", args[0])
		}
		// The report is opened first, so that a wrong path does not cost the whole comparison.
		return wholefile.Write(job.report, func(report io.Writer) error {
			return job.run(cmd, settings, options, args[0], report)
		})
	}
	return cmd
}

func (j compareJob) options(settings config.Settings) (o compare.Options, err error) {
	o = compare.Options{Methods: projector.Methods(), Learn: setup.LearnerOptions(settings, 1), TimeLimit: j.timeLimit}
	if j.maxRows < 0 || j.timeLimit < 0 {
		return o, usagef("--max-rows and --time-limit cannot be negative")
	}
	for _, method := range j.methods {
		if !slices.Contains(o.Methods, method) {
			return o, usagef("--methods: unknown method %q%s", method, spelling.Hint(method, o.Methods))
		}
	}
	if len(j.methods) > 0 {
		o.Methods = slices.DeleteFunc(o.Methods, func(method string) bool { return !slices.Contains(j.methods, method) })
	}
	o.Widths, err = parseWidths(j.dims, settings.MaxFeatures)
	return o, err
}

// parseWidths reads a list of numbers and ranges, such as 1-4,8. A range stops at limit.
func parseWidths(text string, limit int) ([]int, error) {
	var widths []int
	for item := range strings.SplitSeq(text, ",") {
		first, last, isRange := strings.Cut(item, "-")
		if !isRange {
			last = first
		}
		from, fromErr := strconv.Atoi(strings.TrimSpace(first))
		to, toErr := strconv.Atoi(strings.TrimSpace(last))
		if fromErr != nil || toErr != nil || from < 1 || to < from {
			return nil, usagef("--dims: %q is not a width from 1 up, or a range such as 1-10", item)
		}
		for step := range max(min(to, limit)-from, 0) + 1 {
			widths = append(widths, from+step)
		}
	}
	slices.Sort(widths)
	return slices.Compact(widths), nil
}

func (j compareJob) run(cmd *cobra.Command, settings config.Settings, options compare.Options, path string, report io.Writer) error {
	in, err := j.input.open(cmd, settings, path)
	if err != nil {
		return err
	}
	defer in.close()
	data, err := in.loadSample(settings, 1, func(features int) int {
		if cmd.Flags().Changed("max-rows") {
			return j.maxRows
		}
		return min(j.maxRows, comparedValues/features)
	})
	if err != nil {
		return err
	}
	least := options.Widths[0]
	if options.Widths = slices.DeleteFunc(options.Widths, func(width int) bool { return width >= len(data.Features) }); len(options.Widths) == 0 {
		return usagef("--dims starts at %d, and must be below the number of features, %d", least, len(data.Features))
	}
	options.Workers = compareWorkers(settings, data)
	options.Progress = func(done, total int) {
		in.progress.Set(fmt.Sprintf("fitted %d of %d models", done, total), float64(done)/float64(total))
	}
	in.progress.Set("fitting", 0)
	result, err := compare.Run(cmd.Context(), data, options)
	if err != nil {
		return err
	}
	name, flags := shortName(path), runFlags(settings, result.Choice)
	if report != nil {
		in.progress.Set("writing the report", -1)
		if err := result.WriteReport(cmd.Context(), report, name, flags); err != nil {
			return err
		}
	}
	in.progress.Stop()
	return result.WriteText(cmd.OutOrStdout(), name, flags)
}

// compareWorkers uses every core, unless the fits' working copies would pass the memory budget.
func compareWorkers(settings config.Settings, data *table.Labelled) int {
	const copiesInAFit = 6
	each := copiesInAFit * int64(len(data.Labels)+1) * stats.ClassBytes(len(data.Features))
	return int(min(int64(runtime.GOMAXPROCS(0)), settings.MaxMemory/each))
}

// runFlags returns the flags that make a stage fit as the trial did.
func runFlags(s config.Settings, t *compare.Trial) string {
	flags := []string{"--method", t.Method, "--dims", strconv.Itoa(t.Width)}
	add := func(name string, items ...string) {
		if value := strings.Join(items, ","); value != "" {
			flags = append(flags, "--"+name, shellWord(value))
		}
	}
	if s.Label != config.Default().Label {
		add("label", s.Label)
	}
	add("features", listItems(s.Features)...)
	add("exclude", listItems(s.Exclude)...)
	add("class-one", s.ClassOne)
	var priorities []string
	for label, weight := range s.Priorities {
		priorities = append(priorities, fmt.Sprint(label, "=", weight))
	}
	slices.Sort(priorities)
	add("priorities", listItems(priorities)...)
	if s.Shrinkage != nil {
		add("shrinkage", fmt.Sprint(*s.Shrinkage))
	}
	if s.SampleRows != config.Default().SampleRows {
		add("sample-rows", strconv.Itoa(s.SampleRows))
	}
	if s.Outliers != config.Default().Outliers {
		add("outliers", s.Outliers)
	}
	return strings.Join(flags, " ")
}

// listItems quotes the items that a comma-separated list would otherwise split.
func listItems(items []string) []string {
	quoted := slices.Clone(items)
	for i, item := range items {
		if strings.ContainsAny(item, `,"`) {
			quoted[i] = `"` + strings.ReplaceAll(item, `"`, `""`) + `"`
		}
	}
	return quoted
}

var plainWord = regexp.MustCompile(`^[\w.,=+-]+$`)

func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
