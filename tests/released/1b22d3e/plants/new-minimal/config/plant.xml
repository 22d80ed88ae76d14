<!-- Save this file, a screen or a script while `vigia run` runs, and it takes effect. -->
<plant name="My plant" version="1" scan="500ms"
       xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="../.vigia/plant.xsd">
  <logs path="../logs" keep="7d"/>

  <links>
    <!-- <modbus name="plc" host="192.168.1.10:502" address="1"/> -->
    <!-- <firmata name="uno" port="auto"/> -->
  </links>

  <tags>
    <tag name="level" description="Level" unit="%" min="0" max="100" history="true">
      <generator shape="sine" min="20" max="90" period="60s"/>
    </tag>
    <tag name="pump" description="Pump" value="true"/>
  </tags>

  <alarms>
    <alarm name="high" tags="level" type="max" value="85" deadband="2"
           message="The level is high" on-raise="../scripts/stop-pump.rhai"/>
  </alarms>

  <screens fit="800x480">
    <screen name="Overview" file="../ui/overview.slint"/>
  </screens>
</plant>
