-- 20260112143000000_create_orders.sql
-- refs: 20260105090000000_create_users.sql
CREATE TABLE orders (
  id BIGINT UNSIGNED AUTO_INCREMENT PRIMARY KEY,
  user_id INT UNSIGNED NOT NULL,
  total_cents INT UNSIGNED NOT NULL,
  paid_at DATETIME,
  FOREIGN KEY (user_id) REFERENCES users (id)
);

CREATE VIEW unpaid_orders AS SELECT id, user_id, total_cents FROM orders WHERE paid_at IS NULL;
