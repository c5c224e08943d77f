package main

import (
	"context"
	"fmt"
	"hash/fnv"
	"math"
	"os"
	"slices"
	"time"
)

// contender does round i of some work, and returns a digest of its answer.
type contender func(i int) (uint64, error)

// heat is a set of contenders that must agree on every answer.
type heat []contender

const (
	warmUpRounds = 7 // past the five custom plans that PostgreSQL tries first
	minRounds    = 9
	maxRounds    = 3000
)

// race runs all contenders of all heats in turn, round after round, for about
// the given time, and returns the median of each. The order rotates within a heat.
func race(budget time.Duration, heats ...heat) ([][]time.Duration, error) {
	samples := make([][][]time.Duration, len(heats))
	for h := range heats {
		samples[h] = make([][]time.Duration, len(heats[h]))
	}
	var deadline time.Time
	for i := 0; i < warmUpRounds+minRounds || (i < maxRounds && time.Now().Before(deadline)); i++ {
		if i == warmUpRounds {
			deadline = time.Now().Add(budget)
		}
		for h, contenders := range heats {
			took, err := runRound(contenders, i)
			if err != nil {
				return nil, err
			}
			for c := range took {
				samples[h][c] = append(samples[h][c], took[c])
			}
		}
	}

	medians := make([][]time.Duration, len(heats))
	for h := range heats {
		for _, taken := range samples[h] {
			medians[h] = append(medians[h], median(taken[warmUpRounds:]))
		}
	}
	return medians, nil
}

// raceOne is race for a single heat.
func raceOne(budget time.Duration, contenders ...contender) ([]time.Duration, error) {
	medians, err := race(budget, contenders)
	if err != nil {
		return nil, err
	}
	return medians[0], nil
}

func runRound(contenders heat, i int) ([]time.Duration, error) {
	took := make([]time.Duration, len(contenders))
	answers := make([]uint64, len(contenders))
	for turn := range contenders {
		c := (turn + i) % len(contenders)
		start := time.Now()
		answer, err := contenders[c](i)
		if err != nil {
			return nil, err
		}
		took[c], answers[c] = time.Since(start), answer
	}
	if slices.Min(answers) != slices.Max(answers) {
		return nil, fmt.Errorf("contenders disagree in round %d: their answers hash to %v", i, answers)
	}
	return took, nil
}

func median(samples []time.Duration) time.Duration {
	return slices.Sorted(slices.Values(samples))[len(samples)/2]
}

func ratio(a, b time.Duration) float64 { return float64(a) / float64(b) }

func geometricMean(ratios []float64) float64 {
	sum := 0.0
	for _, r := range ratios {
		sum += math.Log(r)
	}
	return math.Exp(sum / float64(len(ratios)))
}

// digest runs a query and hashes its rows. No query here should come back empty,
// and agreeing on nothing would prove nothing.
func digest(ctx context.Context, on querier, sql string, args ...any) (uint64, error) {
	rows, err := on.Query(ctx, sql, args...)
	if err != nil {
		return 0, err
	}
	defer rows.Close()
	hash, count := fnv.New64a(), 0
	for ; rows.Next(); count++ {
		for _, value := range rows.RawValues() {
			hash.Write(value)
		}
	}
	if rows.Err() == nil && count == 0 {
		return 0, fmt.Errorf("no rows from %s", sql)
	}
	return hash.Sum64(), rows.Err()
}

// mix folds one more answer into a digest.
func mix(sum uint64, allowed bool) uint64 {
	if allowed {
		return sum*31 + 1
	}
	return sum * 31
}

var began = time.Now()

func progress(format string, args ...any) {
	fmt.Fprintf(os.Stderr, "[%4.0fs] %s\n", time.Since(began).Seconds(), fmt.Sprintf(format, args...))
}
