// Package prefetcher follows a schedule in real units: it reads and writes blocks in the background, and hands each step
// its blocks.
//
// Make a [Plan] from a solved problem, [Start] it on a [Source], take the steps in order, and [Prefetcher.Finish].
//
// It never looks at the clock. Actions are taken in the schedule's order, and each waits only for what came before it in
// the plan:
//
//   - the steps that had ended by its start;
//   - for a fetch or an allocation, room in the cache;
//   - for a drop, the transfer of its block that is under way;
//   - for a transfer, as many completions on its disk as the plan had by its start. So a disk never has more transfers in
//     flight than planned, and the block needed first does not share the bandwidth with all that follow.
//
// Every wait is for something earlier in a schedule that passed the replay. So a slow disk or step delays the run but
// cannot deadlock it, and if nothing is slower than planned, nothing happens later than planned.
package prefetcher
