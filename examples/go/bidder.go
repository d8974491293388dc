// A bidder that knows only HTTP. It makes a pool and its campaigns, bids on made-up auctions, and checks its bill.
// With a worker and `stream-alloc api` running: go run examples/go/bidder.go
package main

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"log"
	"math/big"
	"math/rand"
	"net/http"
	"os"
	"time"
)

type object = map[string]any

var server = flag.String("server", "http://127.0.0.1:9480", "where `stream-alloc api` serves")
var length = flag.Duration("for", 10*time.Second, "how long to bid")

// call tries again after a fault, which is safe: a change or a win that is sent twice counts once.
func call(method, path string, body, answer any) {
	sent, _ := json.Marshal(body)
	for try := 0; try < 30; try++ {
		request, _ := http.NewRequest(method, *server+"/v1"+path, bytes.NewReader(sent))
		request.Header.Set("Content-Type", "application/json")
		request.Header.Set("Authorization", "Bearer "+os.Getenv("STREAM_ALLOC_API_TOKEN"))
		if response, err := http.DefaultClient.Do(request); err == nil {
			text, err := io.ReadAll(response.Body)
			response.Body.Close()
			if err == nil && response.StatusCode < 300 && (answer == nil || json.Unmarshal(text, answer) == nil) {
				return
			} else if err == nil && response.StatusCode != 503 {
				log.Fatalf("%s %s: %s", method, path, text)
			}
		}
		time.Sleep(time.Second)
	}
	log.Fatalf("%s %s: no answer from %s", method, path, *server)
}

func money(text string) *big.Rat {
	amount, _ := new(big.Rat).SetString(text)
	return amount
}

func main() {
	flag.Parse()
	pool := fmt.Sprint("shop-", time.Now().UnixMilli())
	campaigns := []string{pool + "-boots", pool + "-sandals", pool + "-slippers"}
	keys := object{"kind": "pool", "stream": pool, "amount": "5000", "step": "0.01", "low": 1, "high": 20, "max_weight": "1"}
	call("PUT", "/budgets/"+pool, keys, nil)
	keys["kind"], keys["parent"], keys["amount"], keys["ledger"] = "auction", pool, "3000", true
	keys["max_lease"], keys["lease_time"] = "200", "30s" // enough to outlast a worker's failover
	for _, name := range campaigns {
		call("PUT", "/budgets/"+name, keys, nil)
	}

	bill, bids, passes := new(big.Rat), 0, 0
	for id, end := 0, time.Now().Add(*length); time.Now().Before(end); id++ {
		time.Sleep(10 * time.Millisecond)
		name, cost := campaigns[id%len(campaigns)], fmt.Sprintf("0.%02d", 5+rand.Intn(90))
		var bid struct{ Amount *string }
		call("POST", "/bid", object{"budget": name, "id": id, "value": 0.2 + rand.Float64()}, &bid)
		if bid.Amount == nil { // as at first, until its lease has come
			passes++
			continue
		}
		outcome := "/loss"
		if bids++; money(*bid.Amount).Cmp(money(cost)) >= 0 {
			outcome = "/win"
			bill.Add(bill, money(cost))
		}
		call("POST", outcome, object{"budget": name, "id": id, "cost": cost}, nil)
	}
	fmt.Printf("%s: %d bids, %d passes, billed %s\n", pool, bids, passes, bill.FloatString(2))

	for try := 0; try < 60; try++ { // wins reach the ledger about once a second
		time.Sleep(time.Second)
		var statement struct{ Rows []struct{ Amount string } }
		call("GET", "/budgets/"+pool+"/statement", nil, &statement)
		if len(statement.Rows) == 1 && money(statement.Rows[0].Amount).Cmp(bill) == 0 {
			fmt.Println("the statement agrees:", statement.Rows[0].Amount)
			return
		}
	}
	log.Fatal("the statement differs")
}
