<!-- A cold room that is watched from anywhere. Each of its services may be missing: that raises an alarm, and stops nothing. -->
<plant name="Cold room" version="1" scan="1s">
  <logs path="../logs"/>

  <links>
    <mqtt name="broker" host="127.0.0.1:1883"/>
  </links>

  <tags history="true">
    <tag name="room.temp" description="Room temperature" link="broker" topic="sensors/cold-room" json="temperature" max-age="10m" unit="°C" min="-5" max="15" decimals="1">
      <generator shape="sine" min="2" max="5" period="120s"/>
    </tag>
    <tag name="room.door" description="Door open" link="broker" topic="sensors/door" on="open" off="closed">
      <generator shape="sequence" values="false,false,false,true" period="80s"/>
    </tag>
    <tag name="room.light" description="Light" link="broker" topic="light/state" on="ON" off="OFF" write-topic="light/set">
      <generator shape="sequence" values="false"/>
    </tag>
  </tags>

  <alarms>
    <alarm name="warm" tags="room.temp" type="max" value="8" deadband="1" delay="30s" priority="high" message="The cold room is above 8 °C"/>
  </alarms>

  <servers>
    <web listen="127.0.0.1:8080"/>
    <mqtt host="127.0.0.1:1883" prefix="cold-room" tags="room.*" discovery="homeassistant"/>
    <postgres host="127.0.0.1" database="plants" user="vigia" password-env="PGPASSWORD"/>
    <mail host="127.0.0.1:2525" from="cold-room@example.org" to="shift@example.org" priority="high"/>
    <webhook url="http://127.0.0.1:8123/api/webhook/cold-room" priority="high" after="15m"/>
  </servers>
</plant>
