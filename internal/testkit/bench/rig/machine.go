package rig

import (
	"cmp"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"strings"
	"time"
)

// The figures in this file come from /proc. Where that is missing they are zero.

// procValue returns the rest of the line that begins with a label.
func procValue(file, label string) string {
	data, _ := os.ReadFile("/proc/" + file)
	for line := range strings.Lines(string(data)) {
		if rest, ok := strings.CutPrefix(line, label); ok {
			return strings.Trim(rest, ": \t\n")
		}
	}
	return ""
}

// ticks adds up some of the fields of a line as CPU time.
func ticks(line string, indexes ...int) (sum time.Duration) {
	const tick = 10 * time.Millisecond // USER_HZ is 100 on every Linux
	fields := strings.Fields(line)
	for _, i := range indexes {
		if i < len(fields) {
			n, _ := strconv.Atoi(fields[i])
			sum += time.Duration(n) * tick
		}
	}
	return sum
}

// processCPU returns a process's user and system time so far.
func processCPU(pid int) time.Duration { return ticks(procStat(strconv.Itoa(pid)), 11, 12) }

// processTreeCPU returns the CPU time of a process and its children, running or ended.
func processTreeCPU(pid int) time.Duration {
	total := ticks(procStat(strconv.Itoa(pid)), 11, 12, 13, 14)
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		stat := procStat(entry.Name())
		if fields := strings.Fields(stat); len(fields) > 1 && fields[1] == strconv.Itoa(pid) {
			total += ticks(stat, 11, 12)
		}
	}
	return total
}

// procStat returns the fields after a process's name.
func procStat(pid string) string {
	stat := procValue(pid+"/stat", "")
	return stat[strings.LastIndexByte(stat, ')')+1:]
}

// machineCPU returns the CPU time used by all processes, plus the time stolen by other
// virtual machines.
func machineCPU() time.Duration { return ticks(procValue("stat", "cpu "), 0, 1, 2, 7) }

// procBytes reads a size, which /proc gives in KiB.
func procBytes(file, label string) float64 {
	size, _ := strconv.ParseFloat(strings.TrimSuffix(procValue(file, label), " kB"), 64)
	return size * 1024
}

// Describe prints what the figures depend on, and whether the machine was quiet.
func (r *Rig) Describe() error {
	text := fmt.Sprintf("Measured on %d cores of %s", runtime.NumCPU(), cmp.Or(procValue("cpuinfo", "model name"), "an unknown processor"))
	if memory := procBytes("meminfo", "MemTotal"); memory > 0 {
		text += fmt.Sprintf(" with %.0f GiB of memory", memory/(1<<30))
	}
	text += fmt.Sprintf(", %s/%s, %s, seed %d.", runtime.GOOS, runtime.GOARCH, runtime.Version(), r.Seed)
	if r.timed > 0 && machineCPU() > 0 {
		text += fmt.Sprintf("\nOther work took %s of the machine while the clock ran.", machineShare(r.others, r.timed))
	}
	_, err := fmt.Fprintln(r.Out, text)
	return err
}

func machineShare(cpu, elapsed time.Duration) string {
	return Percent(max(cpu, 0).Seconds(), elapsed.Seconds()*float64(runtime.NumCPU()))
}
