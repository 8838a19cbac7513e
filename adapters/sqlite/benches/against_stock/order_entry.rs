//! A shop's transactions, with the mix and the skew of TPC-C on a smaller schema. It is not that benchmark.

use std::path::Path;

use rand::{RngExt, SeedableRng};
use rusqlite::{Connection, Params};

use crate::support::{Random, number, series};

const ITEMS: i64 = 50_000;
const CUSTOMERS: i64 = 10_000;
const FIRST_ORDERS: i64 = 10_000;

/// About 30 MiB.
pub(crate) fn create(path: &Path) {
    let [items, customers, orders, lines] =
        [ITEMS, CUSTOMERS, FIRST_ORDERS, FIRST_ORDERS * 10].map(series);
    let sql = format!(
        "PRAGMA synchronous = OFF;
         CREATE TABLE items(id INTEGER PRIMARY KEY, price, about);
         CREATE TABLE stock(id INTEGER PRIMARY KEY, quantity, about);
         CREATE TABLE customers(id INTEGER PRIMARY KEY, balance, about);
         CREATE TABLE orders(id INTEGER PRIMARY KEY, customer, delivered);
         CREATE INDEX by_customer ON orders(customer);
         CREATE INDEX undelivered ON orders(id) WHERE NOT delivered;
         CREATE TABLE lines(order_id, line, item, amount, about, PRIMARY KEY(order_id, line)) WITHOUT ROWID;
         CREATE TABLE payments(customer, amount);
         INSERT INTO items SELECT i, 1 + i % 100, zeroblob(70) FROM {items};
         INSERT INTO stock SELECT i, 10 + i % 90, zeroblob(290) FROM {items};
         INSERT INTO customers SELECT i, 0, zeroblob(640) FROM {customers};
         INSERT INTO orders SELECT i, 1 + i * 7919 % {CUSTOMERS}, i < {FIRST_ORDERS} * 0.7 FROM {orders};
         INSERT INTO lines SELECT (i + 9) / 10, i % 10, 1 + i * 7919 % {ITEMS}, 5, zeroblob(24) FROM {lines};
         PRAGMA journal_mode = WAL;"
    );
    Connection::open(path).unwrap().execute_batch(&sql).unwrap();
}

pub(crate) fn warm_up(db: &Connection) {
    db.execute_batch("PRAGMA synchronous = OFF; PRAGMA cache_size = 1000").unwrap();
    transactions(db, 1, 500);
}

pub(crate) fn run(db: &Connection) -> i64 {
    transactions(db, 2, 3_000)
}

fn transactions(db: &Connection, seed: u64, count: usize) -> i64 {
    let (mut random, mut sum) = (Random::seed_from_u64(seed), 0);
    for _ in 0..count {
        let customer = skewed(&mut random, 1023, CUSTOMERS);
        execute(db, "BEGIN", []);
        sum += match random.random_range(0..100) {
            0..45 => new_order(db, &mut random, customer),
            45..88 => pay(db, customer, random.random_range(1..5_000)),
            88..92 => order_status(db, customer),
            92..96 => (0..10).map(|_| deliver(db)).sum(),
            _ => stock_level(db),
        };
        execute(db, "COMMIT", []);
    }
    sum
}

/// From 1 to `last`. The `or` of two uniform numbers favours those with many low bits set.
fn skewed(random: &mut Random, mask: i64, last: i64) -> i64 {
    (random.random_range(0..=mask) | random.random_range(0..last)) % last + 1
}

fn execute(db: &Connection, sql: &str, values: impl Params) {
    db.prepare_cached(sql).unwrap().execute(values).unwrap();
}

fn new_order(db: &Connection, random: &mut Random, customer: i64) -> i64 {
    execute(db, "INSERT INTO orders VALUES (NULL, ?, 0)", [customer]);
    let order = db.last_insert_rowid();
    for line in 0..random.random_range(5..=15) {
        let item = skewed(random, 4095, ITEMS);
        let price = number(db, "SELECT price FROM items WHERE id = ?", [item]);
        execute(db, "UPDATE stock SET quantity = (quantity + 86) % 91 WHERE id = ?", [item]);
        execute(
            db,
            "INSERT INTO lines VALUES (?, ?, ?, ?, zeroblob(24))",
            [order, line, item, price],
        );
    }
    number(db, "SELECT balance FROM customers WHERE id = ?", [customer])
}

fn pay(db: &Connection, customer: i64, amount: i64) -> i64 {
    execute(db, "INSERT INTO payments VALUES (?, ?)", [customer, amount]);
    execute(db, "UPDATE customers SET balance = balance - ?2 WHERE id = ?1", [customer, amount]);
    amount
}

fn order_status(db: &Connection, customer: i64) -> i64 {
    let sql = "SELECT count(amount) FROM lines WHERE order_id = (SELECT max(id) FROM orders WHERE customer = ?)";
    number(db, sql, [customer])
}

fn deliver(db: &Connection) -> i64 {
    let order = number(db, "SELECT min(id) FROM orders WHERE NOT delivered", []);
    let total = number(db, "SELECT sum(amount) FROM lines WHERE order_id = ?", [order]);
    execute(db, "UPDATE orders SET delivered = 1 WHERE id = ?", [order]);
    let sql = "UPDATE customers SET balance = balance + ?2 WHERE id = (SELECT customer FROM orders WHERE id = ?1)";
    execute(db, sql, [order, total]);
    total
}

fn stock_level(db: &Connection) -> i64 {
    let sql = "SELECT count(DISTINCT item) FROM lines CROSS JOIN stock ON stock.id = item
               WHERE order_id > (SELECT max(id) - 20 FROM orders) AND quantity < 15";
    number(db, sql, [])
}
