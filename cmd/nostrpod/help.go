package main

import (
	"fmt"
	"slices"

	"github.com/alecthomas/kong"
)

// helpAllFlag is --help-all. Only serve shortens its --help, so on every other
// command the two flags print the same text.
type helpAllFlag bool

// BeforeReset is kong's earliest hook, so help is printed even if required arguments are missing.
func (helpAllFlag) BeforeReset(parsed *kong.Context) error {
	if err := parsed.PrintUsage(false); err != nil {
		return err
	}
	parsed.Exit(0)
	return nil
}

func isHelpAll(flag *kong.Flag) bool { return flag != nil && flag.Name == "help-all" }

// printHelp is kong's help, except that `serve --help` lists only the flags tagged
// common:"". Flags are hidden here and not by a tag, because shell completion skips
// hidden flags. The program exits after printing help, so nothing needs to be undone.
func printHelp(options kong.HelpOptions, parsed *kong.Context) error {
	command := parsed.Selected()
	if command == nil || command.Name != "serve" {
		for _, flag := range parsed.Model.Flags {
			flag.Hidden = flag.Hidden || isHelpAll(flag)
		}
		return kong.DefaultHelpPrinter(options, parsed)
	}
	if slices.ContainsFunc(parsed.Path, func(step *kong.Path) bool { return isHelpAll(step.Flag) }) {
		return kong.DefaultHelpPrinter(options, parsed)
	}

	for _, flag := range command.Flags {
		// So few flags are easier to read as one list than in groups.
		flag.Hidden, flag.Group = !flag.Tag.Has("common"), nil
	}
	if err := kong.DefaultHelpPrinter(options, parsed); err != nil {
		return err
	}
	_, err := fmt.Fprintln(parsed.Stdout, "\nRun \"nostrpod serve --help-all\" to see every flag, including the limits.")
	return err
}
