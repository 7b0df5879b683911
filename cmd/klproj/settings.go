package main

import (
	"log/slog"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/klproj/klproj/config"
)

// bindSettings gives cmd --config and a flag for each setting named by its key or its group. The
// function it returns loads those settings from the file, the environment and the flags.
func bindSettings(cmd *cobra.Command, keysOrGroups ...string) func() (config.Settings, error) {
	flags := map[string]string{}
	var keys []string
	for _, name := range keysOrGroups {
		for _, setting := range config.Describe() {
			if (setting.Key != name && setting.Group != name) || slices.Contains(keys, setting.Key) {
				continue
			}
			keys = append(keys, setting.Key)
			if setting.Secret {
				continue
			}
			flag := cmd.Flags().VarPF(settingFlag{setting, flags}, setting.Key, "", setting.Help)
			if setting.Value == "" {
				flag.NoOptDefVal, flag.DefValue = "true", "0" // the help leaves out a default of 0
			}
		}
	}
	file := cmd.Flags().String("config", "", "YAML `FILE` of settings; KLPROJ_ variables and flags override it")
	return func() (config.Settings, error) {
		settings, err := config.Load(config.Sources{File: *file, Environment: os.Environ(), Flags: flags}, keys...)
		if err != nil {
			return settings, usageError{err}
		}
		return settings, nil
	}
}

// settingFlag collects a flag's text, which package config parses.
type settingFlag struct {
	config.Setting
	given map[string]string
}

func (f settingFlag) String() string { return f.Default }

func (f settingFlag) Type() string {
	if f.Value == "" {
		return "bool"
	}
	return f.Value
}

// Set adds to a list that is given twice, and replaces any other value.
func (f settingFlag) Set(text string) error {
	isList := slices.Contains([]string{"brokers", "features", "exclude", "priorities"}, f.Key)
	if earlier, ok := f.given[f.Key]; ok && isList {
		text = earlier + "," + text
	}
	f.given[f.Key] = text
	return nil
}

func newLogger(cmd *cobra.Command, settings config.Settings) *slog.Logger {
	levels := map[string]slog.Level{"debug": slog.LevelDebug, "warn": slog.LevelWarn, "error": slog.LevelError}
	options := &slog.HandlerOptions{Level: levels[settings.LogLevel]}
	if settings.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), options))
	}
	return slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), options))
}
